// Turns the bits with which a screen marks pairs into a list of pairs.
#pragma once

#include "bits.hpp"

namespace kernels {
namespace {

// A word has a few rows of Width pairs each. Words wait here and are listed together, which misses
// far fewer branches. Padding is left out, and with `upper` all that is not above the diagonal.
template <int Width>
class Marks {
 public:
  Marks(i64 n_left, i64 n_right, bool upper, Output& out)
      : n_left_(n_left), n_right_(n_right), upper_(upper), out_(out) {}

  // The word's first bit stands for this row and column.
  INLINE void add(u64 bits, i64 row, i64 column) {
    words_[n_] = {bits, i32(row), i32(column)};
    n_ += bits != 0;
    if (n_ == kMost) emit_all();
  }

  __attribute__((noinline)) void emit_all() {
    u16 places[64 * kMost + kSpareBits], *end = places;
    for (i64 w = 0; w < n_; ++w) end += list_bits(words_[w].bits, 64 * w, end);
    i32* next = out_.pairs + 2 * out_.count;
    const i64 n_left = n_left_, n_right = n_right_, upper = upper_;
    for (const u16* place = places; place < end; ++place) {
      const Word& word = words_[*place / 64];
      const i32 i = word.row + *place % 64 / Width, j = word.column + *place % Width;
      if (i >= n_left || j >= n_right || (upper && i >= j)) continue;
      *next++ = i;
      *next++ = j;
    }
    out_.count = (next - out_.pairs) / 2;
    n_ = 0;
  }

 private:
  static constexpr int kMost = 64;
  struct Word {
    u64 bits;
    i32 row, column;
  } words_[kMost];
  const i64 n_left_, n_right_;
  const bool upper_;
  Output& out_;
  i64 n_ = 0;
};

}  // namespace
}  // namespace kernels
