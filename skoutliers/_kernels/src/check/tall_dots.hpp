// The products of many listed pairs of tall columns, a slice of rows at a time. A block of left
// columns stays in the cache while the right ones go by, and floats are widened once for many
// pairs. The results have the same bits as those of `dot`.
#pragma once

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
        numbers_(job.right.places.shape[0]),
        slices_(kSlices * kSliceStride) {
    std::memset(numbers_, -1, job.right.places.shape[0] * sizeof(i32));
  }

  // Sorts the pairs by counting: by their blocks, and by whether both columns are whole.
  void run() {
    const i64 n_keys = 2 * ceil_div(job_.left.places.shape[0], kBlock);
    Buffer<i32> keys(job_.n), order(job_.n), ends(n_keys + 2);
    std::memset(ends, 0, (n_keys + 2) * sizeof(i32));
    for (i64 k = 0; k < job_.n; ++k) {
      const Header &a = *header_of(job_.left, job_.codes[k] >> 32),
                   &b = *header_of(job_.right, u32(job_.codes[k]));
      const i64 key = (job_.codes[k] >> 32) / kBlock * 2 + (a.is_whole() && b.is_whole());
      ++ends[(keys[k] = i32(is_tall(a) && is_tall(b) ? key : n_keys)) + 1];
    }
    for (i64 key = 0; key < n_keys; ++key) ends[key + 1] += ends[key];
    for (i64 k = 0; k < job_.n; ++k) order[ends[keys[k]]++] = i32(k);
    for (i64 key = 0, first = 0; key < n_keys; first = ends[key++])
      if (ends[key] - first > kLeastPairs) take_block(order + first, ends[key] - first, key % 2);
  }

 private:
  static constexpr i64 kBlock = 64;                     // left columns, by their positions
  static constexpr i64 kSliceStride = kTallBytes + 64;  // so that slices share no cache set
  static constexpr i64 kLeastPairs = 2;                 // for each column of a block

  // Columns that are multiplied with each other in registers, if they have so many listed pairs.
  static constexpr int kLefts = 2, kRights = 4, kFewestTogether = 3, kSlices = kBlock + kRights;

  // A slice of doubles lies one vector of strands after another, each with so many steps of 16
  // rows.
  static constexpr i64 kSteps = kTallBytes / sizeof(Strands);

  // A right column, with a bit for each left one that it is paired with.
  struct Partner {
    const Header* header;
    u64 lefts;
    i64 first;  // the place of its first pair among the block's

    INLINE i64 place(i64 slot) const {
      return first + __builtin_popcountll(lefts & ((u64(1) << slot) - 1));
    }
  };

  // The pairs of up to kBlock left columns, in the order of their right ones.
  struct Block {
    explicit Block(i64 n) : spare(n), partners(n + kRights), sums(n + 1), totals(n + 1) {
      std::memset(totals, 0, (n + 1) * sizeof(double));
      sums[spare] = {};
    }

    const Header* lefts[kBlock];
    u64 used = 0;  // a bit for each of them
    i64 n_partners = 0, peak = 0;
    const i64 spare;  // the place of any pair that is not listed
    Buffer<Partner> partners;
    Buffer<Strands> sums;  // of the run of rows that is under way
    Buffer<double> totals;
  };

  bool is_tall(const Header& column) const {
    return column.form != Form::sparse && !column.gaps &&
           job_.rows * column.cell_bytes() >= kTallBytes;
  }

  void take_block(const i32* pairs, i64 n, bool are_whole) {
    Block block(n);
    auto admit = [&](const Header* column) {
      block.peak = larger<i64>(block.peak, larger(-column->low, column->high));
      return column;
    };
    for (i64 p = 0; p < n; ++p) {
      const u64 i = u64(job_.codes[pairs[p]]) >> 32, j = u32(job_.codes[pairs[p]]),
                bit = u64(1) << i % kBlock;
      if (!(block.used & bit)) block.lefts[i % kBlock] = admit(header_of(job_.left, i));
      if (numbers_[j] < 0)
        block.partners[numbers_[j] = i32(block.n_partners++)] = {admit(header_of(job_.right, j)), 0,
                                                                 0};
      block.used |= bit;
      block.partners[numbers_[j]].lefts |= bit;
    }
    for (i64 c = 0, first = 0; c < block.n_partners;
         first += __builtin_popcountll(block.partners[c++].lefts))
      block.partners[c].first = first;
    if (n >= kLeastPairs * (block.n_partners + __builtin_popcountll(block.used))) {
      if (are_whole)
        add_slices<i16>(block);
      else
        add_slices<double>(block);
      for (i64 p = 0; p < n; ++p) {
        const u64 code = job_.codes[pairs[p]];
        products_[pairs[p]] =
            block.totals[block.partners[numbers_[u32(code)]].place((code >> 32) % kBlock)];
      }
    }
    for (i64 p = 0; p < n; ++p) numbers_[u32(job_.codes[pairs[p]])] = -1;
  }

  // Cells are doubles, or 16-bit numbers if both columns of the pairs are whole.
  template <class Cell>
  void add_slices(Block& block) {
    constexpr i64 kRows = kTallBytes / sizeof(Cell);
    std::memset(slices_, 0, kSlices * kSliceStride);  // some are multiplied though unused
    for (int c = 0; c < kRights; ++c) block.partners[block.n_partners + c] = {nullptr, 0, 0};
    for (i64 top = 0; top < job_.rows; top += kRows) {
      const i64 rows = smaller(kRows, job_.rows - top);
      for (u64 bits = block.used; bits; bits &= bits - 1)
        widen(column_of(block.lefts[__builtin_ctzll(bits)]), top, rows,
              slice<Cell>(__builtin_ctzll(bits)));
      for (i64 first = 0; first < block.n_partners; first += kRights) {
        for (i64 c = first; c < smaller(block.n_partners, first + kRights); ++c) {
          widen(column_of(block.partners[c].header), top, rows, slice<Cell>(kBlock + c - first));
          fetch(column_of(block.partners[smaller(c + kRights, block.n_partners - 1)].header), top,
                rows);
        }
        add_listed<Cell>(block, block.partners + first, top, rows);
      }
    }
  }

  static void widen(const Stored& column, i64 top, i64 rows, i16* to) {
    column.less_origin(top, padded_rows(rows), to);
  }

  static void widen(const Stored& column, i64 top, i64 rows, double* to) {
    alignas(64) double values[kTallBytes / 8];
    column.less_origin(top, padded_rows(rows), values);
    for (i64 step = 0; step < ceil_div(rows, 16); ++step)
      FOR_UNROLLED (int s = 0; s < 2 * kEight; ++s)
        store(to + (s * kSteps + step) * kDoubles, load<F64>(values + 16 * step + s * kDoubles));
  }

  // The pairs of the kRights right columns at hand.
  template <class Cell>
  INLINE void add_listed(Block& block, const Partner* rights, i64 top, i64 rows) const {
    u64 open = 0;
    FOR_UNROLLED (int c = 0; c < kRights; ++c) open |= rights[c].lefts;
    while (open) {
      const i64 slot = __builtin_ctzll(open) / kLefts * kLefts;
      open &= ~(u64((1 << kLefts) - 1) << slot);
      i64 pairs[kRights * kLefts], n_listed = 0;
      FOR_UNROLLED (int k = 0; k < kRights * kLefts; ++k) {
        const bool is_listed = rights[k / kLefts].lefts >> (slot + k % kLefts) & 1;
        pairs[k] = is_listed ? rights[k / kLefts].place(slot + k % kLefts) : block.spare;
        n_listed += is_listed;
      }
      if (n_listed >= kFewestTogether) {
        add<kLefts, kRights>(slice<Cell>(slot), slice<Cell>(kBlock), block, pairs, top, rows);
        continue;
      }
      for (int k = 0; k < kRights * kLefts; ++k)
        if (pairs[k] != block.spare)
          add<1, 1>(slice<Cell>(slot + k % kLefts), slice<Cell>(kBlock + k / kLefts), block,
                    pairs + k, top, rows);
    }
  }

  // Adds a slice to the pairs of some neighbouring left slices with some right ones. Many pairs go
  // through it once for each vector of strands, since all would not fit the registers.
  template <int Lefts, int Rights>
  __attribute__((noinline)) void add(const double* x, const double* y, Block& block,
                                     const i64* pairs, i64 top, i64 rows) const {
    constexpr int kPairs = Lefts * Rights, kParts = kPairs > 1 ? 1 : 2 * kEight;
    constexpr i64 kStride = kSliceStride / sizeof(double);
    for (int first = 0; first < 2 * kEight; first += kParts) {
      F64 sums[kPairs][kParts];
      FOR_UNROLLED (int k = 0; k < kPairs; ++k)
        FOR_UNROLLED (int s = 0; s < kParts; ++s)
          sums[k][s] = top % kRun ? block.sums[pairs[k]].sum[first + s] : F64{};
      for (i64 r = first * kSteps * kDoubles, end = r + ceil_div(rows, 16) * kDoubles; r < end;
           r += kDoubles)
        FOR_UNROLLED (int s = 0; s < kParts; ++s) {
          F64 own[Lefts];
          FOR_UNROLLED (int l = 0; l < Lefts; ++l)
            pin(own[l] = load<F64>(x + l * kStride + r + s * kSteps * kDoubles));
          FOR_UNROLLED (int c = 0; c < Rights; ++c) {
            F64 other = load<F64>(y + c * kStride + r + s * kSteps * kDoubles);
            pin(other);
            FOR_UNROLLED (int l = 0; l < Lefts; ++l) sums[c * Lefts + l][s] += own[l] * other;
          }
        }
      FOR_UNROLLED (int k = 0; k < kPairs; ++k)
        FOR_UNROLLED (int s = 0; s < kParts; ++s) block.sums[pairs[k]].sum[first + s] = sums[k][s];
    }
    if ((top + rows) % kRun == 0 || top + rows == job_.rows)
      for (int k = 0; k < kPairs; ++k) block.totals[pairs[k]] += block.sums[pairs[k]].total();
  }

  template <int Lefts, int Rights>
  __attribute__((noinline)) void add(const i16* x, const i16* y, Block& block, const i64* pairs,
                                     i64, i64 rows) const {
    constexpr int kPairs = Lefts * Rights;
    constexpr i64 kStride = kSliceStride / sizeof(i16);
    const i64 run = rows_without_overflow(block.peak * block.peak);
    I64 totals[kPairs] = {};
    for (i64 first = 0; first < rows; first += run) {
      U32 sums[kPairs] = {};
      for (i64 r = first, end = smaller(rows, first + run); r < end; r += kShorts)
        FOR_UNROLLED (int k = 0; k < kPairs; ++k)
          sums[k] += U32(multiply_halves(load<I16>(x + k % Lefts * kStride + r),
                                         load<I16>(y + k / Lefts * kStride + r)));
      FOR_UNROLLED (int k = 0; k < kPairs; ++k) totals[k] += add_neighbours(I32(sums[k]));
    }
    FOR_UNROLLED (int k = 0; k < kPairs; ++k) block.totals[pairs[k]] += total(totals[k]);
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
  Buffer<i32> numbers_;  // of each right column among a block's partners, or -1
  Buffer<char> slices_;  // of the left columns, and then of the right ones at hand
};

}  // namespace
}  // namespace kernels
