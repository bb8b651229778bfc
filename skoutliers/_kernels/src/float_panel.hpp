// Holds 16 whole columns as floats, and standardises them several times faster than a Panel.
#pragma once

#include "panel.hpp"

namespace kernels {
namespace {

constexpr int kVectors = kPanel / kLanes;  // in a row of a panel
constexpr i64 kMostFloatRows = 1 << 18;
constexpr float kLeastFloatSquares = 1e-24f, kMostFloatSquares = 1e30f;  // that sums may reach

// Bounds the distance from one of its unit columns to the true one. Values are rounded after one
// of them is subtracted, and that one lies within the column's length of the mean.
INLINE float float_panel_error(i64 rows) {
  return rows > kMostFloatRows ? 0x1p-23f : 0x1p-24f * (32 + 24 * __builtin_sqrtf(float(rows)));
}

INLINE float difference(float x, float origin) { return (x - origin) + (x - x); }
INLINE float difference(Half x, Half origin) { return widen(x) - widen(origin); }
template <class T>
INLINE float difference(T x, T origin) {
  if constexpr (sizeof(T) <= 2)
    return float(i32(x) - i32(origin));
  else
    return float(offset(x, origin, 1.0) + double(x - x));
}

// Rows of 16 columns, less each column's first value if `centre`, in whole blocks. A gap becomes
// NaN.
template <class T>
void read_differences(const BlockReader& reader, bool centre, i64 first, i64 end,
                      float* __restrict to) {
  T origin[kPanel];
  for (int l = 0; l < kPanel; ++l) origin[l] = centre ? load<T>(reader.first_present<T>(l)) : T{};
  for (i64 top = first; top < end; top += kPanel) {
    alignas(64) T block[kBlockCells];
    reader.read(top, block);
    for (const T* x = block; x < block + kBlockCells; x += kPanel, to += kPanel)
      FOR_LANES (int l = 0; l < kPanel; ++l) to[l] = difference(x[l], origin[l]);
  }
}

class FloatPanel {
 public:
  explicit FloatPanel(const Table& table)
      : table_(table), values_((table.rows + kPanel) * kVectors), exact_(table) {}

  int width = 0;

  // Lanes past the last column repeat it.
  void select(i64 first) {
    first_ = first;
    width = int(smaller<i64>(kPanel, table_.n - first));
    next_ = BlockReader(table_, smaller(first + kPanel, table_.n - 1));
    fetched_ = first + kPanel < table_.n ? 0 : table_.rows;
  }

  // Asks memory for some more rows of the next panel, so that the wait hides behind other work.
  INLINE void fetch_ahead(i64 rows) {
    for (const i64 end = smaller(fetched_ + rows, table_.rows); fetched_ < end; ++fetched_)
      next_.prefetch(fetched_);
  }

  void measure() {
    if (table_.rows <= kMostFloatRows) {
      with_type(table_.type, [&](auto zero) {
        read_differences<decltype(zero)>(BlockReader(table_, first_), table_.centre, 0, table_.rows,
                                         reinterpret_cast<float*>(&values_[0]));
      });
      if (!gaps_ && accumulate<false>()) return;
      gaps_ = true;
      if (accumulate<true>()) return;
    }
    exact_.select(first_);
    exact_.measure();
    float* to = reinterpret_cast<float*>(&values_[0]);
    exact_.each_row<true>(0, table_.rows, [=](i64 r, const double* z) {
      FOR_LANES (int l = 0; l < kPanel; ++l) to[r * kPanel + l] = float(z[l]);
    });
    for (int p = 0; p < kVectors; ++p) {
      mean_[p] = F32{};
      factor_[p] = F32{} + 1;
    }
    for (int l = 0; l < kPanel; ++l) moments[l] = exact_.moments(l);
    gaps_ = true;
  }

  Moments moments[kPanel];  // without their peaks

  // With 0 in the gaps, or with -0 there and nowhere else.
  template <bool MarkGaps = false>
  void fill(i64 first, i64 end, float* to) const {
    const F32 gap = MarkGaps ? -F32{} : F32{};
    for (int p = 0; p < kVectors; ++p) {
      const F32 mean = mean_[p], factor = factor_[p], *from = values_ + p;
      for (i64 r = first; r < end; ++r) {
        F32 z = (from[r * kVectors] - mean) * factor;
        if (MarkGaps) z += 0.0f;
        store(to + (r - first) * kPanel + p * kLanes, z == z ? z : gap);
      }
    }
  }

 private:
  // Sixteen rows are added in floats, and those sums in doubles.
  template <class Term>
  INLINE void add_up(int p, double* totals, Term term) const {
    F64 wide[2] = {};
    const F32* from = values_ + p;
    for (i64 top = 0; top < table_.rows; top += kPanel) {
      F32 even{}, odd{};
      if (top + kPanel <= table_.rows)
        FOR_UNROLLED (int r = 0; r < kPanel; r += 2) {
          even += term(from[(top + r) * kVectors]);
          odd += term(from[(top + r + 1) * kVectors]);
        }
      else
        for (i64 r = top; r < table_.rows; ++r) even += term(from[r * kVectors]);
      float part[kLanes];
      store(part, even + odd);
      wide[0] += load_doubles(part);
      wide[1] += load_doubles(part + kDoubles);
    }
    std::memcpy(totals, wide, sizeof wide);
  }

  // False if a column's squares left the safe range, or if it has a gap that was not looked for.
  template <bool Gaps>
  bool accumulate() {
    const F32 zero{};
    for (int p = 0; p < kVectors; ++p) {
      double sum[kLanes], squares[kLanes];
      I32 count = I32{} + (Gaps ? 0 : i32(table_.rows));
      add_up(p, sum, [&](F32 x) {
        if (Gaps) count -= x == x;
        return Gaps ? (x == x ? x : zero) : x;
      });
      for (int l = 0; l < kLanes; ++l)
        mean_[p][l] = table_.centre ? float(sum[l] / larger(count[l], 1)) : 0;
      add_up(p, squares, [&, mean = mean_[p]](F32 x) {
        const F32 step = Gaps ? (x == x ? x - mean : zero) : x - mean;
        return step * step;
      });
      for (int l = 0; l < kLanes; ++l) {
        if (!(squares[l] > kLeastFloatSquares && squares[l] < kMostFloatSquares)) return false;
        factor_[p][l] = float(1 / __builtin_sqrt(squares[l]));
        moments[p * kLanes + l] = {1, mean_[p][l], factor_[p][l], 0, double(count[l])};
      }
    }
    return true;
  }

  const Table& table_;
  Buffer<F32> values_;
  Panel exact_;  // for the columns that floats cannot hold
  BlockReader next_;
  i64 first_ = 0, fetched_ = 0;
  bool gaps_ = false;  // whether to look for them: once one panel has had any
  F32 mean_[kVectors], factor_[kVectors];
};

}  // namespace
}  // namespace kernels
