// Turns unit columns by a random rotation, and rounds them to bytes and to codes of one or two
// bits.
//
// After the turn every column looks like normal noise, whatever it held, so that fixed levels
// suit them all.
#pragma once

#include "quantise.hpp"
#include "rotate.hpp"

namespace kernels {
namespace {

// The levels are -1 and 1, or -3, -1, 1 and 3, numbered from 0. Four bits of a byte hold the
// numbers of four rows or of two.
constexpr float kOuterLevelsFrom = 0.9957f;  // standard deviations: the least error on normal noise
constexpr i64 kCodeBlock = 64;               // columns whose codes lie side by side

constexpr int top_level(int bits) { return (1 << bits) - 1; }
constexpr int rows_in_a_code(int bits) { return 4 / bits; }

INLINE i64 depth_of(const Coded& side) { return side.n_codes * rows_in_a_code(side.bits); }

INLINE i64 place_of_codes(i64 column, i64 n_codes) {
  return column / kCodeBlock * kCodeBlock * n_codes + column % kCodeBlock;
}

// Each round shuffles the rows, changes their signs, and mixes every 16 of them.
void turn_panel(const Turn& turn, float* units, float* spare) {
  for (i64 round = 0; round < turn.rounds; ++round) {
    const i32* order = turn.orders + round * turn.depth;
    for (i64 r = 0; r < turn.depth; ++r)
      std::memcpy(spare + r * kPanel, units + order[r] * kPanel, kPanel * sizeof(float));
    butterflies<16, true>(
        reinterpret_cast<F32*>(spare), turn.depth, 1, [] {}, turn.signs + round * turn.depth);
    std::memcpy(units, spare, turn.depth * kPanel * sizeof(float));
  }
}

// Writes the codes of a panel, and for each column what they say of it.
template <int Bits>
void code_panel(const float* units, i64 depth, int width, u8* codes, CodedColumn* columns) {
  constexpr int kInACode = rows_in_a_code(Bits);
  const float edge = kOuterLevelsFrom / __builtin_sqrtf(float(depth));
  double along[kPanel] = {}, squares[kPanel] = {};
  for (i64 top = 0; top < depth; top += kRunCodes * kInACode) {
    float run_along[kPanel] = {}, run_squares[kPanel] = {};
    for (i64 r = top; r < top + kRunCodes * kInACode; r += kInACode, codes += kCodeBlock) {
      i32 code[kPanel] = {};
      FOR_UNROLLED (int k = 0; k < kInACode; ++k)
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float z = units[(r + k) * kPanel + l];
          const i32 number = Bits == 1 ? z > 0 : (z > -edge) + (z > 0) + (z > edge);
          const float level = float(2 * number - top_level(Bits));
          code[l] |= number << Bits * k, run_along[l] += level * z, run_squares[l] += level * level;
        }
      FOR_LANES (int l = 0; l < kPanel; ++l) codes[l] = u8(code[l]);
    }
    for (int l = 0; l < kPanel; ++l) along[l] += run_along[l], squares[l] += run_squares[l];
  }
  for (int l = 0; l < width; ++l)
    columns[l].along = float(along[l]), columns[l].squares = float(squares[l]);
}

i32 heaviest_run(const i8* bytes, i64 depth, i64 run_rows) {
  i32 most = 0;
  for (const i8* run = bytes; run < bytes + depth; run += run_rows) {
    i32 sum = 0;
    for (i64 half = 0; half < run_rows; half += 32)
      FOR_LANES (int k = 0; k < 32; ++k) sum += __builtin_abs(run[half + k]);
    most = larger(most, sum);
  }
  return most;
}

void turn_columns(const Table& table, const Turn& turn, int bits, u32 seed, u8* codes, i8* bytes,
                  CodedColumn* columns) {
  const i64 stride = padded_rows(turn.depth), in_a_code = rows_in_a_code(bits);
  Quantiser quantiser(table, turn.depth);
  Buffer<float> spare(turn.depth * kPanel);
  for (i64 first = 0; first < table.n; first += kPanel) {
    const int width = quantiser.read(first);
    turn_panel(turn, quantiser.units(), spare);
    (bits == 1 ? code_panel<1>
               : code_panel<2>)(quantiser.units(), turn.depth, width,
                                codes + place_of_codes(first, turn.depth / in_a_code),
                                columns + first);
    float bounds[kPanel][kBounds];
    // Any spread asks for random rounding. The screen brings its own.
    quantiser.round_columns({0, 1, seed}, stride, bytes + first * stride, bounds[0]);
    for (int l = 0; l < width; ++l) {
      CodedColumn& own = columns[first + l];
      own.step = bounds[l][kStep], own.error = bounds[l][kError];
      own.shifted_sum = load<u32>(&bounds[l][kSum]);
      own.heaviest_run = own.step * float(heaviest_run(bytes + (first + l) * stride, turn.depth,
                                                       kRunCodes * in_a_code));
    }
  }
}

}  // namespace
}  // namespace kernels
