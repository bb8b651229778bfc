// Reads 16 columns of any type and layout as doubles, and standardises them. Each is measured
// on its own rows, and has 0 in its gaps.
#pragma once

#include "gather.hpp"

namespace kernels {
namespace {

constexpr i64 kSlice = 8192;  // rows held at once

class Panel {
 public:
  explicit Panel(const Table& table)
      : table_(table), values_((smaller(table.rows, kSlice) + kPanel) * kPanel) {}

  int width = 0;
  double scale[kPanel], mean[kPanel], inverse_norm[kPanel], peak[kPanel], present[kPanel];

  // Moves to the columns from `first`. Lanes past the last column repeat it.
  void select(i64 first, const Moments* known = nullptr) {
    width = int(smaller<i64>(kPanel, table_.n - first));
    held_first_ = held_rows_ = 0;
    reader_ = BlockReader(table_, first);
    for (int l = 0; l < kPanel; ++l) {
      const i64 column = first + smaller(l, width - 1);
      const Moments m = known ? known[column] : Moments{1, 0, 1, 0, double(table_.rows)};
      scale[l] = m.scale;
      mean[l] = m.mean;
      inverse_norm[l] = m.inverse_norm;
      peak[l] = m.peak;
      present[l] = m.present;
      gaps_ |= m.present < double(table_.rows);
    }
  }

  void fetch_ahead(i64) {}

  void measure() {
    if (!gaps_) {
      if (accumulate<false>() || table_.type < Type::f16) return;
      gaps_ = true;
      held_rows_ = 0;
    }
    if (!accumulate<true>() && table_.type == Type::f64 && rescale()) accumulate<true>();
  }

  // Calls body(row, standardised values of the 16 columns) for each row of a range.
  template <bool KeepGaps = false, class Body>
  INLINE void each_row(i64 first, i64 end, Body body) {
    double shift[kPanel], factor[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      shift[l] = mean[l];
      factor[l] = inverse_norm[l];
    }
    for (i64 start = first; start < end; start += kSlice) {
      const i64 rows = smaller(kSlice, end - start);
      const double* values = read(start, rows);
      for (i64 r = 0; r < rows; ++r) {
        double z[kPanel];
        for (int l = 0; l < kPanel; ++l) z[l] = (values[r * kPanel + l] - shift[l]) * factor[l];
        if (!KeepGaps)
          FOR_LANES (int l = 0; l < kPanel; ++l) z[l] = z[l] == z[l] ? z[l] : 0;
        body(start + r, z);
      }
    }
  }

  void fill(i64 first, i64 end, float* to) {
    each_row(first, end, [=](i64 r, const double* z) {
      for (int l = 0; l < kPanel; ++l) to[(r - first) * kPanel + l] = float(z[l]);
    });
  }

  // As floats, with -0 in the gaps and nowhere else.
  void write_units(i64 first, i64 end, float* to, i64 stride) {
    each_row<true>(first, end, [=](i64 r, const double* z) {
      FOR_LANES (int l = 0; l < kPanel; ++l) {
        const float value = float(z[l]);
        to[(r - first) * stride + l] = value == value ? value + 0.0f : -0.0f;
      }
    });
  }

  Moments moments(int lane) const {
    return {scale[lane], mean[lane], inverse_norm[lane], peak[lane], present[lane]};
  }

 private:
  static constexpr int kStep = kBytes / 8, kParts = kPanel / kStep;

  const double* read(i64 first, i64 rows) {
    if (first < held_first_ || first + rows > held_first_ + held_rows_) {
      with_type(table_.type, [&](auto zero) { read_as<decltype(zero)>(first, rows); });
      held_first_ = first;
      held_rows_ = rows;
    }
    return values_ + (first - held_first_) * kPanel;
  }

  template <class T>
  void read_as(i64 first, i64 rows) {
    T origin[kPanel];
    double factor[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      origin[l] = table_.centre ? load<T>(reader_.first_present<T>(l)) : T{};
      factor[l] = scale[l];
    }
    double* __restrict to = values_;
    const bool gaps = gaps_ && table_.type != Type::f16;  // whose infinities are NaN already
    for (i64 top = 0; top < rows; top += kPanel) {
      alignas(64) T block[kBlockCells];
      reader_.read(first + top, block);
      for (const T* x = block; x < block + kBlockCells; x += kPanel, to += kPanel) {
        FOR_LANES (int l = 0; l < kPanel; ++l) to[l] = offset(x[l], origin[l], factor[l]);
        if (gaps)  // an infinity becomes NaN
          FOR_LANES (int l = 0; l < kPanel; ++l) to[l] += double(widen(x[l]) - widen(x[l]));
      }
    }
  }

  // Two passes over each slice, merged by Chan's formula. False if a square left the safe range.
  // A column without gaps gets the same bits whether or not gaps are looked for.
  template <bool Gaps>
  bool accumulate() {
    const F64 zero{}, one = zero + 1;
    F64 centre[kParts] = {}, squares[kParts] = {}, low[kParts] = {}, high[kParts] = {};
    F64 seen[kParts] = {};
    for (i64 first = 0; first < table_.rows; first += kSlice) {
      const i64 rows = smaller(kSlice, table_.rows - first);
      const F64* values = reinterpret_cast<const F64*>(read(first, rows));
      F64 local[kParts] = {}, spread[kParts] = {}, count[kParts] = {};
      for (i64 r = 0; r < rows; ++r)
        FOR_UNROLLED (int p = 0; p < kParts; ++p) {
          const F64 x = values[r * kParts + p];
          local[p] += Gaps ? (x == x ? x : zero) : x;
          if (Gaps) count[p] += x == x ? one : zero;
        }
      FOR_UNROLLED (int p = 0; p < kParts; ++p) {
        if (!Gaps) count[p] = zero + double(rows);
        local[p] = table_.centre ? local[p] / larger(count[p], one) : zero;
      }
      for (i64 r = 0; r < rows; ++r)
        FOR_UNROLLED (int p = 0; p < kParts; ++p) {
          const F64 x = values[r * kParts + p];
          const F64 step = Gaps ? (x == x ? x - local[p] : zero) : x - local[p];
          spread[p] += step * step;
          low[p] = smaller(x, low[p]);
          high[p] = larger(x, high[p]);
        }
      FOR_UNROLLED (int p = 0; p < kParts; ++p) {
        const F64 step = local[p] - centre[p], share = count[p] / larger(seen[p] + count[p], one);
        squares[p] += spread[p] + step * step * (seen[p] * share);
        centre[p] += step * share;
        seen[p] += count[p];
      }
    }
    bool safe = true;
    for (int l = 0; l < kPanel; ++l) {
      const int p = l / kStep, k = l % kStep;
      const double total = squares[p][k];
      in_range_[l] = total > 1e-200 && total < 1e200;
      safe &= in_range_[l];
      mean[l] = centre[p][k];
      present[l] = seen[p][k];
      inverse_norm[l] = total > 0 ? 1 / __builtin_sqrt(total) : 0;
      peak[l] = larger(high[p][k] - mean[l], mean[l] - low[p][k]) * inverse_norm[l];
    }
    return safe;
  }

  // Brings huge and tiny columns near 1 by a power of two. True if that changed any.
  bool rescale() {
    bool changed = false;
    for (int l = 0; l < kPanel; ++l) {
      if (in_range_[l]) continue;
      double size = 0;
      for (i64 r = 0; r < table_.rows; ++r) {
        const double x = load<double>(reader_.from[l] + r * table_.row_stride);
        if (!is_gap(x)) size = larger(size, __builtin_fabs(x));
      }
      scale[l] = unit_scale(size);
      changed |= scale[l] != 1;
    }
    held_rows_ = 0;
    return changed;
  }

  const Table& table_;
  Buffer<double> values_;
  BlockReader reader_;
  bool gaps_ = false;  // whether to look for them: once one panel has had any
  bool in_range_[kPanel];
  i64 held_first_ = 0, held_rows_ = 0;
};

void moments(const Table& table, Moments* out) {
  Panel panel(table);
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first);
    panel.measure();
    for (int l = 0; l < panel.width; ++l) out[first + l] = panel.moments(l);
  }
}

void standardise(const Table& table, Moments* moments, bool known, const Floats& out) {
  Panel panel(table);
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first, known ? moments : nullptr);
    if (!known) panel.measure();
    for (int l = 0; l < panel.width && !known; ++l) moments[first + l] = panel.moments(l);
    panel.write_units(out.first_row, out.first_row + out.rows, out.data + first, out.stride);
  }
}

}  // namespace
}  // namespace kernels
