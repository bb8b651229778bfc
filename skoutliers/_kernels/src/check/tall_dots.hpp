// The products of many listed pairs of tall columns, a slice of rows at a time. A block of left
// columns stays in the cache while the right ones go by, and floats are widened once for many
// pairs. The results have the same bits as those of `dot`.
#pragma once

#include "common/sort.hpp"
#include "listed.hpp"

namespace kernels {
namespace {

constexpr i64 kTallBytes = 4096;  // of a stored column, and of a slice of one

class TallDots {
 public:
  // Writes the products that it pays to take together, and leaves the other entries as they are.
  TallDots(const ColumnPairs& job, double* products)
      : job_(job),
        products_(products),
        width_(64 - __builtin_clzll(job.right.places.shape[0] | 1)),
        keys_(job.n),
        items_(job.n),
        slices_((kBlock + 1) * kSliceStride) {}

  void run() {
    i64 n = 0;
    for (i64 k = 0; k < job_.n; ++k) {
      const Stored a = left_of(job_, k), b = right_of(job_, k);
      if (!is_tall(a) || !is_tall(b)) continue;
      const u64 code = u64(job_.codes[k]), whole = a.is_whole() && b.is_whole();
      keys_[k] = ((code >> 32) / kBlock * 2 + whole) << width_ | u32(code);
      items_[n++] = k;
    }
    RowSorter(n).sort(items_, n, keys_);
    for (i64 first = 0, end = 0; first < n; first = end) {
      while (end < n && key(end) >> width_ == key(first) >> width_) ++end;
      take_block(first, end);
    }
  }

 private:
  static constexpr i64 kBlock = 64;                     // left columns, by their positions
  static constexpr i64 kSliceStride = kTallBytes + 64;  // so that slices share no cache set
  static constexpr i64 kLeastPairs = 2;                 // for each column of a block

  static constexpr int kRealsAtOnce = kDoubles == 8 ? 4 : (kRegisters - 4) / (2 * kEight);

  // A right column, and where its pairs end among the block's.
  struct Partner {
    Stored column;
    i64 end;
  };

  // The pairs of up to kBlock left columns, in the order of their right ones.
  struct Block {
    explicit Block(i64 n) : partners(n), slots(n), sums(n), totals(n) {}

    Stored admit(const Stored& column) {
      peak = larger<i64>(peak, larger(-column.low, column.high));
      return column;
    }

    Stored lefts[kBlock];
    u64 used = 0;  // a bit for each of them
    i64 n_partners = 0, peak = 0;
    Buffer<Partner> partners;
    Buffer<u8> slots;      // each pair's left column
    Buffer<Strands> sums;  // of the run of rows that is under way
    Buffer<double> totals;
  };

  u64 key(i64 place) const { return keys_[u32(items_[place])]; }

  bool is_tall(const Stored& column) const {
    return column.form != Form::sparse && !column.gaps &&
           job_.rows * column.cell_bytes() >= kTallBytes;
  }

  void take_block(i64 first, i64 end) {
    const i64 n = end - first;
    if (n <= kLeastPairs) return;
    Block block(n);
    for (i64 p = 0; p < n; ++p) {
      const i64 k = u32(items_[first + p]), slot = (job_.codes[k] >> 32) % kBlock;
      if (!(block.used >> slot & 1)) block.lefts[slot] = block.admit(left_of(job_, k));
      if (!p || key(first + p) != key(first + p - 1))
        block.partners[block.n_partners++].column = block.admit(right_of(job_, k));
      block.used |= u64(1) << slot;
      block.partners[block.n_partners - 1].end = p + 1;
      block.slots[p] = u8(slot);
      block.totals[p] = 0;
    }
    if (n < kLeastPairs * (block.n_partners + __builtin_popcountll(block.used))) return;
    const bool are_whole = key(first) >> width_ & 1;
    if (are_whole)
      add_slices<i16>(block);
    else
      add_slices<double>(block);
    for (i64 p = 0; p < n; ++p) products_[u32(items_[first + p])] = block.totals[p];
  }

  // Cells are doubles, or 16-bit numbers if both columns of the pairs are whole.
  template <class Cell>
  void add_slices(Block& block) {
    constexpr i64 kRows = kTallBytes / sizeof(Cell);
    constexpr int kAtOnce = sizeof(Cell) == 2 ? 4 : kRealsAtOnce;
    for (i64 top = 0; top < job_.rows; top += kRows) {
      const i64 rows = smaller(kRows, job_.rows - top);
      auto widen = [&](const Stored& column, i64 slot) {
        column.less_origin(top, padded_rows(rows), slice<Cell>(slot));
      };
      for (u64 bits = block.used; bits; bits &= bits - 1)
        widen(block.lefts[__builtin_ctzll(bits)], __builtin_ctzll(bits));
      for (i64 c = 0, p = 0; c < block.n_partners; ++c) {
        const Partner& partner = block.partners[c];
        widen(partner.column, kBlock);
        fetch(block.partners[smaller(c + 1, block.n_partners - 1)].column, top, rows);
        for (; p + kAtOnce <= partner.end; p += kAtOnce) add<kAtOnce>(Cell{}, block, p, top, rows);
        for (; p < partner.end; ++p) add<1>(Cell{}, block, p, top, rows);
      }
    }
  }

  // Adds a slice to N pairs from p, which share their right column.
  template <int N>
  INLINE void add(double, Block& block, i64 p, i64 top, i64 rows) const {
    const double *x[N], *y = slice<double>(kBlock);
    Strands sums[N];
    FOR_UNROLLED (int k = 0; k < N; ++k) {
      x[k] = slice<double>(block.slots[p + k]);
      sums[k] = top % kRun ? block.sums[p + k] : Strands{};
    }
    for (i64 r = 0; r < rows; r += 16)
      FOR_UNROLLED (int part = 0; part < 2 * kEight; ++part) {
        F64 shared = load<F64>(y + r + part * kDoubles);
        pin(shared);
        FOR_UNROLLED (int k = 0; k < N; ++k)
          sums[k].sum[part] += load<F64>(x[k] + r + part * kDoubles) * shared;
      }
    const bool ends_run = (top + rows) % kRun == 0 || top + rows == job_.rows;
    FOR_UNROLLED (int k = 0; k < N; ++k) {
      if (ends_run) block.totals[p + k] += sums[k].total();
      block.sums[p + k] = sums[k];
    }
  }

  template <int N>
  INLINE void add(i16, Block& block, i64 p, i64, i64 rows) const {
    const i16 *x[N], *y = slice<i16>(kBlock);
    FOR_UNROLLED (int k = 0; k < N; ++k) x[k] = slice<i16>(block.slots[p + k]);
    const i64 run = rows_without_overflow(block.peak * block.peak);
    I64 totals[N] = {};
    for (i64 first = 0; first < rows; first += run) {
      I32 sums[N] = {};
      for (i64 r = first, end = smaller(rows, first + run); r < end; r += kShorts)
        FOR_UNROLLED (int k = 0; k < N; ++k)
          sums[k] += multiply_halves(load<I16>(x[k] + r), load<I16>(y + r));
      FOR_UNROLLED (int k = 0; k < N; ++k) totals[k] += add_neighbours(sums[k]);
    }
    FOR_UNROLLED (int k = 0; k < N; ++k) block.totals[p + k] += total(totals[k]);
  }

  template <class Cell>
  Cell* slice(i64 slot) const {
    return reinterpret_cast<Cell*>(slices_ + slot * kSliceStride);
  }

  static INLINE void fetch(const Stored& column, i64 top, i64 rows) {
    const i64 size = column.cell_bytes();
    for (i64 byte = top * size; byte < (top + rows) * size; byte += 64)
      __builtin_prefetch(column.data + byte, 0, 2);
  }

  const ColumnPairs& job_;
  double* const products_;
  const int width_;  // the bits of a right position: short keys are sorted in one go
  Buffer<u64> keys_, items_;
  Buffer<char> slices_;  // of the left columns, and then of one right column
};

}  // namespace
}  // namespace kernels
