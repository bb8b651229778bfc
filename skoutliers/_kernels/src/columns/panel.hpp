// Makes unit columns, 16 at a time. Each is measured on its own rows, and has 0 in its gaps.
#pragma once

#include "reader.hpp"

namespace kernels {
namespace {

// A unit value is ((x - first present x) * scale - mean) * inverse_norm.
struct Moments {
  using Cell = double;
  double scale, mean, inverse_norm, present;
};

// The range in which sums of squares are safe from overflow and from underflow.
template <class Real>
constexpr double kLeastSquaresOf = sizeof(Real) == 4 ? 1e-24 : 1e-200;
template <class Real>
constexpr double kMostSquaresOf = sizeof(Real) == 4 ? 1e30 : 1e200;

// Bounds the distance from a unit column of a Panel<float> to the true one. Values are rounded
// after one of them is subtracted, and that one lies within the column's length of the mean.
INLINE float float_panel_error(i64 rows) {
  return 0x1p-24f * (32 + 24 * __builtin_sqrtf(float(rows)));
}

// Computes in doubles where every unit value must be rounded correctly, and otherwise in floats.
template <class Real>
class Panel {
 public:
  explicit Panel(const Table& table)
      : table_(table), values_((smaller(table.rows, kSlice) + kPanel) * kPanel) {}

  int width = 0;
  Moments moments[kPanel];

  // Moves to the columns from `first`. Lanes past the last column repeat it.
  void select(i64 first, const Moments* known = nullptr) {
    width = int(smaller<i64>(kPanel, table_.n - first));
    reader_ = ColumnReader(table_, first);
    const i64 width_ahead = kPanel << shift_, turn = first % width_ahead / kPanel;
    next_ = {table_, first - turn * kPanel + width_ahead, width_ahead};
    asked_ = turn * table_.rows;
    most_asked_ = table_.rows <= kSlice ? asked_ + table_.rows : asked_;
    held_first_ = held_end_ = 0;
    for (int l = 0; l < kPanel; ++l)
      moments[l] = known ? known[first + smaller(l, width - 1)] : Moments{1, 0, 1, 0};
  }

  // Asks memory for as much as so many rows of a panel, so that the wait hides behind other work.
  // Panels that share kPairOfLines of a row take turns to fetch the next such group.
  INLINE void fetch_ahead(i64 rows) {
    const i64 end = smaller(asked_ + rows, most_asked_);
    next_.prefetch(asked_ >> shift_, end >> shift_);
    asked_ = end;
  }

  void measure() {
    if (!gaps_ && accumulate<false>()) return;
    gaps_ = true;
    if (!accumulate<true>() && rescale()) accumulate<true>();
  }

  // Writes a range of rows, `stride` floats apart. With MarkGaps, gaps are -0 and no value is.
  template <bool MarkGaps = false>
  void fill(i64 first, i64 end, float* __restrict to, i64 stride = kPanel) {
    Real mean[kPanel], factor[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      mean[l] = Real(moments[l].mean);
      factor[l] = Real(moments[l].inverse_norm);
    }
    for (i64 top = first; top < end; top += kSlice) {
      const i64 rows = smaller(kSlice, end - top);
      const Real* __restrict x = read(top, top + rows);
      for (i64 r = 0; r < rows; ++r, x += kPanel, to += stride)
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float z = float((x[l] - mean[l]) * factor[l]);
          to[l] = MarkGaps ? (z == z ? z + 0.0f : -0.0f) : (z == z ? z : 0.0f);
        }
    }
  }

 private:
  using Vector = VectorOf<Real>;
  static constexpr int kStep = kBytes / sizeof(Real), kParts = kPanel / kStep;
  static constexpr int kPairOfLines = 128;  // two lines come about as soon as one
  static constexpr int kFetchedInASum = 3;  // of 16 rows: about its share of a sketch's time
  static constexpr i64 kSlice = sizeof(Real) == 4 ? 1 << 18 : 1 << 13;  // rows held at once

  const Real* read(i64 first, i64 end) {
    if (first < held_first_ || end > held_end_) {
      double scales[kPanel];
      bool is_scaled = false;
      for (int l = 0; l < kPanel; ++l) {
        scales[l] = moments[l].scale;
        is_scaled |= scales[l] != 1;
      }
      reader_.read_rows<Real>(first, end, values_, is_scaled ? scales : nullptr);
      held_first_ = first;
      held_end_ = end;
    }
    return values_ + (first - held_first_) * kPanel;
  }

  // The sums of term(vector, its number in the row). Every 16 rows they move into doubles.
  template <class Term>
  INLINE void add_up(const Real* x, i64 rows, double (&totals)[kPanel], Term term) {
    F64 wide[kPanel / kDoubles] = {};
    for (i64 top = 0; top < rows; top += kPanel) {
      fetch_ahead(kFetchedInASum);
      Vector sums[kParts] = {};
      auto add = [&](i64 r) __attribute__((always_inline)) {
        FOR_UNROLLED (int p = 0; p < kParts; ++p)
          sums[p] += term(load<Vector>(x + r * kPanel + p * kStep), p);
      };
      if (kParts <= 2 && top + kPanel <= rows)
        FOR_UNROLLED (int r = 0; r < kPanel; ++r) add(top + r);
      else
        for (i64 r = top, end = smaller(top + kPanel, rows); r < end; ++r) add(r);
      Real lanes[kPanel];
      FOR_UNROLLED (int p = 0; p < kParts; ++p) store(lanes + p * kStep, sums[p]);
      FOR_UNROLLED (int k = 0; k < kPanel / kDoubles; ++k)
        wide[k] += load_doubles(lanes + k * kDoubles);
    }
    FOR_UNROLLED (int k = 0; k < kPanel / kDoubles; ++k) store(totals + k * kDoubles, wide[k]);
  }

  // Two passes over each slice, merged by Chan's formula. False if a column's squares are out of
  // range, or if it has a gap that was not looked for. Looking for gaps changes no other's bits.
  template <bool Gaps>
  bool accumulate() {
    const Vector zero{};
    double mean[kPanel] = {}, squares[kPanel] = {}, seen[kPanel] = {};
    for (i64 first = 0; first < table_.rows; first += kSlice) {
      const i64 rows = smaller(kSlice, table_.rows - first);
      const Real* values = read(first, first + rows);
      Vector gaps[kParts] = {}, own_mean[kParts] = {};
      double sum[kPanel], own_squares[kPanel], count[kPanel];
      add_up(values, rows, sum, [&](Vector x, int p) {
        if (Gaps) gaps[p] += x == x ? zero : zero + 1;
        return Gaps ? (x == x ? x : zero) : x;
      });
      Real centre[kPanel];
      Real n_gaps[kPanel];
      FOR_UNROLLED (int p = 0; p < kParts; ++p) store(n_gaps + p * kStep, gaps[p]);
      for (int l = 0; l < kPanel; ++l) {
        count[l] = double(rows) - n_gaps[l];
        centre[l] = table_.centre ? Real(sum[l] / larger(count[l], 1.0)) : 0;
      }
      FOR_UNROLLED (int p = 0; p < kParts; ++p) own_mean[p] = load<Vector>(centre + p * kStep);
      add_up(values, rows, own_squares, [&](Vector x, int p) {
        const Vector step = Gaps ? (x == x ? x - own_mean[p] : zero) : x - own_mean[p];
        return step * step;
      });
      for (int l = 0; l < kPanel; ++l) {
        const double step = centre[l] - mean[l], share = count[l] / larger(seen[l] + count[l], 1.0);
        squares[l] += own_squares[l] + step * step * (seen[l] * share);
        mean[l] += step * share;
        seen[l] += count[l];
      }
    }
    bool safe = true;
    for (int l = 0; l < kPanel; ++l) {
      in_range_[l] = squares[l] > kLeastSquaresOf<Real> && squares[l] < kMostSquaresOf<Real>;
      safe &= in_range_[l];
      const double inverse_norm = squares[l] > 0 ? 1 / __builtin_sqrt(squares[l]) : 0;
      moments[l] = {moments[l].scale, mean[l], inverse_norm, seen[l]};
    }
    return safe;
  }

  // Brings the columns that are out of range near 1, by a power of two. True if that changed any.
  bool rescale() {
    double sizes[kPanel] = {};
    for (i64 top = 0; top < table_.rows; top += kPanel) {
      double block[kBlockCells];
      reader_.read_rows<double>(top, top + kPanel, block);
      for (int k = 0; k < kBlockCells; ++k)
        sizes[k % kPanel] = larger(__builtin_fabs(block[k]), sizes[k % kPanel]);
    }
    bool changed = false;
    for (int l = 0; l < kPanel; ++l) {
      if (!in_range_[l]) moments[l].scale = unit_scale(smaller(sizes[l], __DBL_MAX__));
      changed |= moments[l].scale != 1;
    }
    if (changed) held_end_ = 0;
    return changed;
  }

  const Table& table_;
  Buffer<Real> values_;
  ColumnReader reader_;
  RowLines<kPairOfLines> next_;
  const int shift_ = __builtin_ctzll(kPairOfLines / kPanel / size_of(table_.type));
  i64 held_first_ = 0, held_end_ = 0, asked_ = 0, most_asked_ = 0;  // rows
  bool gaps_ = false;  // whether to look for them: once one panel has had any
  bool in_range_[kPanel];
};

void moments(const Table& table, Out<Moments> out) {
  REQUIRE(out.shape[0] == table.n);
  Panel<double> panel(table);
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first);
    panel.measure();
    for (int l = 0; l < panel.width; ++l) out[first + l] = panel.moments[l];
  }
}

// Writes rows from `first_row` on, with -0 in the gaps. Spare columns repeat the last one.
void standardise(const Table& table, Out<Moments> moments, bool known, i64 first_row,
                 Out<float, 2> out) {
  const i64 end = first_row + out.shape[0], stride = out.shape[1];
  REQUIRE(moments.shape[0] == table.n && end <= table.rows);
  REQUIRE(stride == ceil_div(table.n, kPanel) * kPanel);
  Panel<double> panel(table);
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first, known ? moments.data : nullptr);
    if (!known) panel.measure();
    for (int l = 0; l < panel.width; ++l) moments[first + l] = panel.moments[l];
    panel.fill<true>(first_row, end, out + first, stride);
  }
}

}  // namespace
}  // namespace kernels
