// Reads unit columns once, for their coordinates on some axes and for their bytes.
#pragma once

#include "quantise.hpp"

namespace kernels {
namespace {

struct Axes {
  static constexpr int kGiven = 1;
  In<float, 2> basis;      // orthonormal, as [rows][n]
  i64 n = basis.shape[1];  // a multiple of 8
};

constexpr i64 kProjectedRows = 256;  // that are added up in one go, which bounds the rounding
constexpr int kAxesAtOnce = 8 / kVectors;

// Adds to sums[axis][16], for a range of rows.
INLINE void add_coordinates(const float* units, const Axes& axes, i64 top, i64 end, F32* sums) {
  for (i64 first = 0; first < axes.n; first += kAxesAtOnce) {
    F32 part[kAxesAtOnce][kVectors] = {};
    for (i64 r = top; r < end; ++r)
      FOR_UNROLLED (int a = 0; a < kAxesAtOnce; ++a)
        FOR_UNROLLED (int p = 0; p < kVectors; ++p)
          part[a][p] +=
              load<F32>(units + r * kPanel + p * kLanes) * axes.basis[r * axes.n + first + a];
    FOR_UNROLLED (int a = 0; a < kAxesAtOnce; ++a)
      FOR_UNROLLED (int p = 0; p < kVectors; ++p) sums[(first + a) * kVectors + p] += part[a][p];
  }
}

// Writes a row of each result for each column. `error` gets a bound on the distance of a row of
// coordinates from the true one.
void project(const Table& table, Axes axes, const Rounding& rounding, Out<float, 2> coordinates,
             Out<i8, 2> bytes, Out<float, 2> bounds, Out<double> error) {
  const i64 depth = padded_rows(table.rows);
  REQUIRE(axes.basis.shape[0] == table.rows && coordinates.shape[1] == axes.n &&
          bytes.shape[1] == depth);
  REQUIRE(coordinates.shape[0] == table.n && bytes.shape[0] == table.n &&
          bounds.shape[0] == table.n);
  Quantiser quantiser(table, table.rows);
  Buffer<F32> sums(axes.n * kVectors);
  for (i64 first = 0; first < table.n; first += kPanel) {
    const int width = quantiser.read(first);
    std::memset(sums, 0, axes.n * kPanel * sizeof(float));
    for (i64 top = 0; top < table.rows; top += kProjectedRows)
      add_coordinates(quantiser.units(), axes, top, smaller(top + kProjectedRows, table.rows),
                      sums);
    quantiser.round_columns(rounding, depth, bytes + first * depth, bounds + first * kBounds);
    for (int l = 0; l < width; ++l)
      for (i64 a = 0; a < axes.n; ++a)
        coordinates[(first + l) * axes.n + a] = sums[a * kVectors + l / kLanes][l % kLanes];
  }
  const double additions = double(kProjectedRows + table.rows / kProjectedRows + 8);
  error[0] = float_panel_error(table.rows) + __builtin_sqrt(double(axes.n)) * additions * 0x1p-24;
}

}  // namespace
}  // namespace kernels
