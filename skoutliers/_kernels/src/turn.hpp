// Turns unit columns by a random rotation, and rounds them to bytes and to codes of two bits.
//
// After the turn every column looks like normal noise, whatever it held, so that four fixed levels
// suit them all.
#pragma once

#include "quantise.hpp"
#include "rotate.hpp"

namespace kernels {
namespace {

// A value's level is -3, -1, 1 or 3, and its code 0 to 3. A byte holds the codes of two rows.
constexpr int kTopLevel = 3;
constexpr float kOuterLevelsFrom = 0.9957f;  // standard deviations: the least error on normal noise
constexpr i64 kCodeBlock = 64;               // columns whose codes lie side by side

INLINE i64 place_of_codes(i64 column, i64 depth) {
  return column / kCodeBlock * kCodeBlock * (depth / 2) + column % kCodeBlock;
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
void code_panel(const float* units, i64 depth, int width, u8* codes, CodedColumn* columns) {
  const float edge = kOuterLevelsFrom / __builtin_sqrtf(float(depth));
  double along[kPanel] = {}, squares[kPanel] = {};
  for (i64 top = 0; top < depth; top += kLookupRun) {
    float run_along[kPanel] = {}, run_squares[kPanel] = {};
    for (i64 r = top; r < top + kLookupRun; r += 2) {
      i32 both[kPanel] = {};
      FOR_UNROLLED (int k = 0; k < 2; ++k)
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float z = units[(r + k) * kPanel + l];
          const i32 code = (z > -edge) + (z > 0) + (z > edge);
          const float level = float(2 * code - kTopLevel);
          both[l] |= code << 2 * k, run_along[l] += level * z, run_squares[l] += level * level;
        }
      FOR_LANES (int l = 0; l < kPanel; ++l) codes[r / 2 * kCodeBlock + l] = u8(both[l]);
    }
    for (int l = 0; l < kPanel; ++l) along[l] += run_along[l], squares[l] += run_squares[l];
  }
  for (int l = 0; l < width; ++l)
    columns[l].along = float(along[l]), columns[l].squares = float(squares[l]);
}

i32 heaviest_run(const i8* bytes, i64 depth) {
  i32 most = 0;
  for (const i8* run = bytes; run < bytes + depth; run += kLookupRun) {
    i32 sum = 0;
    FOR_LANES (int k = 0; k < kLookupRun; ++k) sum += __builtin_abs(run[k]);
    most = larger(most, sum);
  }
  return most;
}

void turn_columns(const Table& table, const Turn& turn, u32 seed, u8* codes, i8* bytes,
                  CodedColumn* columns) {
  const i64 stride = ceil_div(turn.depth, kRowStep) * kRowStep;
  Quantiser quantiser(table, turn.depth);
  Buffer<float> spare(turn.depth * kPanel);
  for (i64 first = 0; first < table.n; first += kPanel) {
    const int width = quantiser.read(first);
    turn_panel(turn, quantiser.units(), spare);
    code_panel(quantiser.units(), turn.depth, width, codes + place_of_codes(first, turn.depth),
               columns + first);
    float bounds[kPanel][kBounds];
    // Any spread asks for random rounding. The screen brings its own.
    quantiser.round_columns({0, 1, seed}, stride, bytes + first * stride, bounds[0]);
    for (int l = 0; l < width; ++l) {
      CodedColumn& own = columns[first + l];
      own.step = bounds[l][kStep], own.error = bounds[l][kError];
      own.shifted_sum = load<u32>(&bounds[l][kSum]);
      own.heaviest_run = own.step * float(heaviest_run(bytes + (first + l) * stride, turn.depth));
    }
  }
}

}  // namespace
}  // namespace kernels
