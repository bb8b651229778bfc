// Reads columns of any type and layout as floats or doubles, with NaN for their gaps.
#pragma once

#include "numbers.hpp"

namespace kernels {
namespace {

constexpr int kBlockCells = kPanel * kPanel;

// Writes to[c * to_stride + r] = from(r)[c] for cells of four bytes, for the first `width` columns.
template <class From>
INLINE void transpose_block(From from, int width, float* to, i64 to_stride) {
  for (int top = 0; top < kPanel; top += kLanes)
    for (int left = 0; left < width; left += kLanes) {
      F32 v[kLanes];
      FOR_UNROLLED (int r = 0; r < kLanes; ++r) v[r] = load<F32>(from(top + r) + left);
      transpose(v);
      FOR_UNROLLED (int c = 0; c < kLanes; ++c)
        if (left + c < width) store(to + (left + c) * to_stride + top, v[c]);
    }
}

// Writes a block's columns `stride` apart.
INLINE void store_transposed(const float* block, int width, float* to, i64 stride) {
  transpose_block([=](int r) { return block + r * kPanel; }, width, to, stride);
}

INLINE void store_transposed(const double* block, int width, double* to, i64 stride) {
  for (int l = 0; l < width; ++l)
    FOR_UNROLLED (int r = 0; r < kPanel; ++r) to[l * stride + r] = block[r * kPanel + l];
}

// The cache lines that some columns take of each row, up to Most columns. Hardware prefetchers do
// not follow a stride of a whole row.
template <int Most>
class RowLines {
 public:
  RowLines() = default;
  RowLines(const Table& table, i64 first, i64 n) : rows_(table.rows), step_(table.row_stride) {
    if (first >= table.n || (step_ >= 0 && step_ <= 64)) return;
    const char* before = nullptr;
    for (i64 c = first; c < smaller(first + n, table.n); ++c) {
      const char* own = table.data + table.columns[c] * table.column_stride;
      // An address may lie anywhere in its line, so none is more than a line after the last.
      const char* last = before ? lines_[n_lines_ - 1] : nullptr;
      if (!before || u64(own - last) >= 128) {
        if (before != last) lines_[n_lines_++] = before;
        lines_[n_lines_++] = own;
      } else if (own - last >= 64) {
        lines_[n_lines_++] = last + 64;
      }
      before = own;
    }
    if (lines_[n_lines_ - 1] != before) lines_[n_lines_++] = before;
  }

  INLINE void prefetch(i64 first, i64 end) const {
    for (i64 row = first, last = smaller(end, rows_), step = step_; n_lines_ && row < last; ++row) {
      __builtin_prefetch(lines_[0] + row * step, 0, 2);
      for (int k = 1; k < n_lines_; ++k) __builtin_prefetch(lines_[k] + row * step, 0, 2);
    }
  }

 private:
  i64 rows_ = 0, step_ = 0;
  const char* lines_[2 * Most];  // an address in each, for the first row
  int n_lines_ = 0;
};

// Of 16 columns. Lanes past the table's last column repeat it, and so do rows past its last row.
class ColumnReader {
 public:
  ColumnReader() = default;
  ColumnReader(const Table& table, i64 first)
      : rows_(table.rows),
        step_(table.row_stride),
        type_(table.type),
        centre_(table.centre),
        lines_(table, first, kPanel) {
    for (int l = 0; l < kPanel; ++l) {
      from_[l] = table.data + table.columns[smaller(first + l, table.n - 1)] * table.column_stride;
      adjacent_ &= from_[l] - from_[0] == l * size_of(table.type);
    }
  }

  INLINE void prefetch(i64 first, i64 end) const { lines_.prefetch(first, end); }

  // Writes [rows][16], in whole blocks of 16 rows. If the table is centred, each column's first
  // value is taken off. Then it is multiplied by its scale, if there are any.
  template <class Real>
  void read_rows(i64 first, i64 end, Real* to, const double* scales = nullptr) const {
    with_type(type_, [&](auto zero) { read_rows_of<decltype(zero)>(first, end, to, scales); });
  }

  // Writes the first `width` columns as they are, `stride` apart, in whole blocks of 16 rows.
  template <class Real>
  void read_columns(int width, Real* to, i64 stride) const {
    with_type(type_, [&](auto zero) { read_columns_of<decltype(zero)>(width, to, stride); });
  }

 private:
  template <class T, class Real>
  void read_rows_of(i64 first, i64 end, Real* __restrict to, const double* scales) const {
    Widened<T> origin[kPanel] = {};
    for (int l = 0; centre_ && l < kPanel; ++l) origin[l] = widen(first_present<T>(l));
    for (i64 top = first; top < end; top += kPanel, to += kBlockCells) {
      alignas(64) Widened<T> block[kBlockCells];
      read_widened<T>(top, block);
      if (scales) {
        FOR_LANES (int k = 0; k < kBlockCells; ++k)
          to[k] = Real(offset(block[k], origin[k % kPanel], scales[k % kPanel]));
        continue;
      }
      for (int k = 0; k < kBlockCells; k += kPanel)
        FOR_LANES (int l = 0; l < kPanel; ++l)
          to[k + l] = difference<Real>(block[k + l], origin[l]);
    }
  }

  template <class T, class Real>
  void read_columns_of(int width, Real* to, i64 stride) const {
    const i64 rows = rows_, step = step_;
    if (step == sizeof(T) || width < kPanel / 4) {
      for (int l = 0; l < width; ++l) {
        const char* cells = from_[l];
        Real* __restrict column = to + l * stride;
        i64 r = 0;
        if constexpr (std::is_same_v<T, Half> && sizeof(Real) == 4)
          for (; step == sizeof(T) && r + kLanes <= rows; r += kLanes) {
            const F32 values = load_halves(cells + r * sizeof(T));
            store(column + r, values + (values - values));
          }
        if (step == sizeof(T))
          for (; r < rows; ++r) column[r] = as_real<Real>(load<T>(cells + r * sizeof(T)));
        else
          for (; r < rows; ++r) column[r] = as_real<Real>(load<T>(cells + r * step));
      }
      return;
    }
    for (i64 top = 0; top < rows; top += kPanel) {
      alignas(64) Widened<T> raw[kBlockCells];
      alignas(64) Real block[kBlockCells];
      for (int l = 0; l < width; ++l)  // too many streams for the hardware to follow
        __builtin_prefetch(to + l * stride + smaller(top + 2 * kPanel, rows), 1);
      read_widened<T>(top, raw);
      for (int k = 0; k < kBlockCells; ++k) block[k] = as_real<Real>(raw[k]);
      store_transposed(block, width, to + top, stride);
    }
  }

  template <class T>
  INLINE void read_widened(i64 top, Widened<T>* block) const {
    if constexpr (std::is_same_v<T, Half>) {
      alignas(64) Half halves[kBlockCells];
      read_block(top, halves);
      for (int k = 0; k < kBlockCells; k += kLanes) store(block + k, load_halves(halves + k));
    } else {
      read_block(top, block);
    }
  }

  template <class T>
  INLINE void read_block(i64 top, T* __restrict block) const {
    if (sizeof(T) == 4 && step_ == 4 && top + kPanel <= rows_) {
      auto column = [&](int l) { return reinterpret_cast<const float*>(from_[l]) + top; };
      return transpose_block(column, kPanel, reinterpret_cast<float*>(block), kPanel);
    }
    if (adjacent_ && top + kPanel + kRowsAhead <= rows_) {
      const char* from = from_[0] + top * step_;
      const i64 step = step_, ahead = kRowsAhead * step, bytes = kPanel * sizeof(T);
      FOR_UNROLLED (int r = 0; r < kPanel; ++r, from += step) {
        FOR_UNROLLED (i64 at = 0; at < bytes; at += 64) __builtin_prefetch(from + ahead + at, 0, 2);
        __builtin_prefetch(from + ahead + bytes - 1, 0, 2);
        std::memcpy(block + r * kPanel, from, bytes);
      }
      return;
    }
    for (int r = 0; r < kPanel; ++r, block += kPanel) {
      prefetch(top + r + kRowsAhead, top + r + kRowsAhead + 1);
      const i64 at = smaller(top + r, rows_ - 1) * step_;
      if (adjacent_)
        std::memcpy(block, from_[0] + at, kPanel * sizeof(T));
      else
        FOR_UNROLLED (int l = 0; l < kPanel; ++l) block[l] = load<T>(from_[l] + at);
    }
  }

  // A column's first value, or else its last gap.
  template <class T>
  T first_present(int lane) const {
    i64 r = 0;
    while (r + 1 < rows_ && is_gap(load<T>(from_[lane] + r * step_))) ++r;
    return load<T>(from_[lane] + r * step_);
  }

  static constexpr i64 kRowsAhead = 24;
  const char* from_[kPanel];
  i64 rows_, step_;
  Type type_;
  bool centre_;
  bool adjacent_ = true;
  RowLines<kPanel> lines_;
};

// Calls body(column number, its values) for each column. The values have `padded_rows` of room.
template <class Real, class Body>
void each_column(const Table& table, Body body) {
  constexpr i64 kColumnsAhead = 2, kPageBytes = 4096;   // the hardware fetches only within a page
  const i64 stride = padded_rows(table.rows) + kPanel;  // so that columns share no cache set
  const int most = table.row_stride == size_of(table.type) ? 1 : kPanel;
  Buffer<Real> values(smaller<i64>(most, table.n) * stride);
  for (i64 first = 0; first < table.n; first += most) {
    const int width = int(smaller<i64>(most, table.n - first));
    if (most == 1 && first + kColumnsAhead < table.n) {
      const char* coming = table.data + table.columns[first + kColumnsAhead] * table.column_stride;
      for (i64 at = 0; at < smaller(table.rows * table.row_stride, kPageBytes); at += 64)
        __builtin_prefetch(coming + at, 0, 2);
    }
    ColumnReader(table, first).read_columns<Real>(width, values, stride);
    for (int l = 0; l < width; ++l) body(first + l, values + l * stride);
  }
}

// The stored entries of one sparse column.
template <class Real>
void read_entries(const SparseTable& table, i64 column, Real* __restrict to) {
  const i64 first = table.ranges[2 * column], n = table.ranges[2 * column + 1] - first;
  with_type(table.type, [&](auto zero) {
    using T = decltype(zero);
    for (i64 k = 0; k < n; ++k)
      to[k] = as_real<Real>(load<T>(table.data + (first + k) * sizeof(T)));
  });
}

}  // namespace
}  // namespace kernels
