// The products of many listed pairs of short columns. Finding and widening two columns would cost
// more than their product, so those in use are kept as doubles. The results have the same bits as
// those of `dot`.
#pragma once

#include "listed.hpp"

namespace kernels {
namespace {

constexpr i64 kMostShortRows = 128, kFewestShortPairs = 8192;

// The columns of one side less their origins, in a direct-mapped cache.
class WidenedColumns {
 public:
  struct Column {
    double* values;
    double sum, squares;  // NaN if it is sparse or has gaps
    i64 position;
  };

  WidenedColumns(const StoredColumns& stored, i64 rows)
      : stored_(stored), rows_(rows), columns_(kSlots), values_(kSlots * stride()) {
    for (i64 slot = 0; slot < kSlots; ++slot) columns_[slot] = {nullptr, 0, 0, -1};
  }

  // Asks for the columns that are not held yet, so that the waits for memory overlap, unless the
  // last batch lacked only a few.
  template <class Position>
  INLINE void fetch(i64 n, Position position_at) {
    const bool are_few = n_widened_ < kFewWidened;
    n_widened_ = 0;
    if (are_few) return;
    const Header* absent[PairBatch::kMost];
    i64 n_absent = 0;
    for (i64 k = 0; k < n; ++k) {
      const i64 position = position_at(k);
      if (columns_[position & (kSlots - 1)].position == position) continue;
      __builtin_prefetch(absent[n_absent++] = header_of(stored_, position));
    }
    for (i64 k = 0; k < n_absent; ++k)
      for (i64 byte = 0; byte < rows_ * absent[k]->cell_bytes(); byte += 64)
        __builtin_prefetch(reinterpret_cast<const char*>(absent[k]) + absent[k]->start + byte);
  }

  INLINE const Column& at(i64 position) {
    Column& column = columns_[position & (kSlots - 1)];
    if (column.position != position) widen(position, column);
    return column;
  }

 private:
  static constexpr i64 kSlots = 2048;  // the width of a tile
  static constexpr i64 kFewWidened = 8;

  i64 stride() const { return ceil_div(rows_, 16) * 16; }

  __attribute__((noinline)) void widen(i64 position, Column& column) {
    const Stored own = column_of(header_of(stored_, position));
    double* to = column.values ? column.values : values_ + stride() * n_used_++;
    ++n_widened_;
    column = {to, own.sum, own.squares, position};
    if (own.form == Form::sparse || own.gaps) {
      column.sum = column.squares = __builtin_nan("");
      std::memset(to, 0, stride() * sizeof(double));
    } else {
      own.less_origin(0, stride(), to);
    }
  }

  const StoredColumns& stored_;
  const i64 rows_;
  i64 n_used_ = 0, n_widened_ = 0;
  Buffer<Column> columns_;
  Buffer<double> values_;
};

}  // namespace
}  // namespace kernels
