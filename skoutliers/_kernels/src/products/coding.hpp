// Rotates unit columns at random, and rounds them to bytes and to codes of a few bits.
//
// After the rotation every column looks like normal noise, whatever it held, so that fixed levels
// suit them all.
#pragma once

#include "quantise.hpp"
#include "sketches/rotate.hpp"
#include "table_sums.hpp"

namespace kernels {
namespace {

// Each round has an order of the rows, and a factor of +-1/4 for each.
struct Rotation {
  static constexpr int kGiven = 2;
  In<i32, 2> orders;
  In<float, 2> signs;
  i64 rounds = orders.shape[0], depth = orders.shape[1];  // a multiple of 16, and at least 64
};

// Of a rotated unit column. The first three are its bounds in quantise.hpp.
struct CodedColumn {
  using Cell = float;
  float step, error;
  u32 shifted_sum;
  float heaviest_run;    // the largest sum of its rounded values' sizes in a run of rows
  float along, squares;  // the product of its levels with itself unrounded, and with themselves
};

// The levels are the odd numbers up to 1, 3 or 7 in size, numbered from the lowest. A code has the
// numbers of a few rows. By the bits, in standard deviations: the spacing that has the least error
// on normal noise.
constexpr float kLevelSpacing[] = {0, 1.596f, 0.9957f, 0.586f};

constexpr int top_level(int bits) { return (1 << bits) - 1; }

// Each round shuffles the rows, changes their signs, and mixes every 16 of them.
void rotate_panel(const Rotation& rotation, float* units, float* spare) {
  for (i64 round = 0; round < rotation.rounds; ++round) {
    const i32* order = rotation.orders + round * rotation.depth;
    for (i64 r = 0; r < rotation.depth; ++r)
      std::memcpy(spare + r * kPanel, units + order[r] * kPanel, kPanel * sizeof(float));
    butterflies<16, true>(
        reinterpret_cast<F32*>(spare), rotation.depth, 1, [] {},
        rotation.signs + round * rotation.depth);
    std::memcpy(units, spare, rotation.depth * kPanel * sizeof(float));
  }
}

// Writes the codes of a panel, with its runs `stride` words apart, and what they say of each
// column.
void code_panel(const float* units, i64 depth, int bits, int width, u64* codes, i64 stride,
                CodedColumn* columns) {
  const float gain = __builtin_sqrtf(float(depth)) / kLevelSpacing[bits],
              top = float(top_level(bits));
  double along[kPanel] = {}, squares[kPanel] = {};
  for (i64 row = 0; row < depth; codes += stride) {
    float run_along[kPanel] = {}, run_squares[kPanel] = {};
    u32 halves[2][kPanel] = {};
    for (int code = 0; code < kRunCodes; ++code)
      for (int bit = 0; bit < kCodeBits && row < depth; bit += bits, ++row)
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float z = units[row * kPanel + l];
          const i32 number = i32(smaller(top, larger(0.0f, z * gain + (top + 1) / 2)));
          const float level = float(2 * number) - top;
          halves[code / 4][l] |= u32(number) << (code % 4 * 8 + kCodeShift + bit);
          run_along[l] += level * z;
          run_squares[l] += level * level;
        }
    for (int l = 0; l < width; ++l) codes[l] = u64(halves[1][l]) << 32 | halves[0][l];
    for (int l = 0; l < kPanel; ++l) {
      along[l] += run_along[l];
      squares[l] += run_squares[l];
    }
  }
  for (int l = 0; l < width; ++l) {
    columns[l].along = float(along[l]);
    columns[l].squares = float(squares[l]);
  }
}

// Eight bytes at a time: runs and depths are multiples of that.
i32 heaviest_run(const i8* bytes, i64 depth, i64 run) {
  i32 most = 0;
  for (i64 top = 0; top < depth; top += run) {
    i32 sum = 0;
    for (i64 r = top; r < smaller(top + run, depth); r += 8) {
      const u64 word = load<u64>(bytes + r), signs = word >> 7 & 0x0101010101010101u;
      const u64 sizes = (word ^ signs * 255) + signs;
      sum += i32(((sizes + (sizes >> 8)) & 0x00ff00ff00ff00ffu) * 0x0001000100010001u >> 48);
    }
    most = larger(most, sum);
  }
  return most;
}

void code_columns(const Table& table, const Rotation& rotation, int bits, u32 seed,
                  Out<u64, 2> codes, Out<i8, 2> bytes, Out<CodedColumn> columns) {
  REQUIRE(codes.shape[0] == ceil_div(rotation.depth, run_rows(bits)) && codes.shape[1] == table.n);
  REQUIRE(bytes.shape[0] == table.n && bytes.shape[1] == padded_rows(rotation.depth));
  REQUIRE(columns.shape[0] == table.n && rotation.depth >= table.rows);
  const i64 stride = padded_rows(rotation.depth);
  Quantiser quantiser(table, rotation.depth);
  Buffer<float> spare(rotation.depth * kPanel);
  for (i64 first = 0; first < table.n; first += kPanel) {
    const int width = quantiser.read(first);
    rotate_panel(rotation, quantiser.units(), spare);
    code_panel(quantiser.units(), rotation.depth, bits, width, codes + first, table.n,
               columns + first);
    float bounds[kPanel][kBounds];
    // Any spread asks for random rounding. The screen brings its own.
    quantiser.round_columns({0, 1, seed}, stride, bytes + first * stride, bounds[0]);
    for (int l = 0; l < width; ++l) {
      CodedColumn& own = columns[first + l];
      own.step = bounds[l][kStep];
      own.error = bounds[l][kError];
      own.shifted_sum = load<u32>(&bounds[l][kSum]);
      own.heaviest_run = own.step * float(heaviest_run(bytes + (first + l) * stride, rotation.depth,
                                                       run_rows(bits)));
    }
  }
}

}  // namespace
}  // namespace kernels
