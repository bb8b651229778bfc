// Turns the tuples and arrays that Python passes into the kernels' structs.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <array>
#include <stdexcept>
#include <tuple>
#include <vector>

#include "kernels.hpp"

namespace nb = nanobind;
using namespace kernels;

namespace {

template <class T>
using In = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using Out = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Matrix = nb::ndarray<nb::ro, nb::ndim<2>, nb::device::cpu>;
using Planes = std::tuple<i64, In<float>, In<i64>, i64, i64, float>;
using Dense = std::tuple<Matrix, In<i64>, bool>;
using Sparse = std::tuple<Matrix, In<i32>, In<i64>, i64, bool>;
using GivenUnits = std::tuple<In<float>, In<double>, In<float>>;
using GivenPatterns = std::tuple<In<u8>, In<i32>>;
using GivenStored = std::tuple<std::vector<In<u8>>, In<i32>>;
using GivenPairs = std::tuple<Out<i64>, Out<double>, Out<u32>>;
using GivenLines = std::tuple<In<i64>, In<i32>, In<float>, In<double>>;
using GivenWeighting = std::tuple<In<double>, In<i64>, bool, bool>;
using GivenAdjustment =
    std::tuple<GivenWeighting, In<double>, In<double>, In<double>, In<double>, In<double>, bool>;
using GivenQuantised = std::tuple<In<i8>, In<float>, In<float>, i64>;
using GivenProjected =
    std::tuple<In<i8>, In<i16>, In<i8>, In<float>, In<float>, In<float>, In<i32>>;
using GivenCoded = std::tuple<In<u64>, In<i8>, In<float>, i64, int>;
using GivenDosages = std::tuple<In<u64>, In<u8>>;
using Rule = std::tuple<float, float, bool, i64>;
using Three = std::array<i64, 3>;
using Four = std::array<i64, 4>;

template <class Array>
i64 extent(const Array& a, int axis) {
  return i64(a.shape(axis));
}

template <class T>
const T* if_any(const In<T>& a) {
  return a.size() ? a.data() : nullptr;
}

Type type_of(const Matrix& m) {
  const auto code = nb::dlpack::dtype_code(m.dtype().code);
  const int size = __builtin_ctz(m.dtype().bits / 8);
  if (size <= 3 && code == nb::dlpack::dtype_code::Int) return Type(2 * size);
  if (size <= 3 && code == nb::dlpack::dtype_code::UInt) return Type(2 * size + 1);
  if (size <= 3 && code == nb::dlpack::dtype_code::Float) return Type(int(Type::f16) + size - 1);
  throw std::invalid_argument("the kernels cannot read this dtype");
}

Table table(const Dense& given) {
  const auto& [m, columns, centre] = given;
  const i64 size = i64(m.itemsize());
  return {static_cast<const char*>(m.data()),
          type_of(m),
          extent(m, 0),
          m.stride(0) * size,
          m.stride(1) * size,
          columns.data(),
          extent(columns, 0),
          centre};
}

Hyperplanes hyperplanes(const Planes& given) {
  const auto& [planes, diagonals, rows, probes, probe_planes, strong] = given;
  return {planes,
          extent(diagonals, 1),
          diagonals.data(),
          rows.size() ? rows.data() : nullptr,
          probes,
          probe_planes,
          strong};
}

// The signs end each row.
Sketches sketches(const In<u64>& a, i64 sign_words) {
  return {a.data(), extent(a, 1), extent(a, 1) - sign_words};
}

Blocks blocks(const In<u64>& a, const In<i32>& members) {
  return {sketches(a, extent(a, 1)), members.data(), extent(members, 0), extent(members, 1)};
}

Packed packed(const In<i8>& a) { return {a.data(), extent(a, 0) * 16, extent(a, 1) * 4}; }

Quantised quantised(const GivenQuantised& given) {
  const auto& [values, bounds, raises, n] = given;
  return {packed(values), bounds.data(), raises.data()};
}

Projected projected(const GivenProjected& given) {
  const auto& [heads, limits, bytes, bounds, points, boxes, order] = given;
  return {heads.data(),         limits.data(),    bytes.data(),     bounds.data(),
          points.data(),        boxes.data(),     extent(bytes, 0), extent(limits, 1),
          2 * extent(heads, 1), extent(bytes, 1), extent(boxes, 1)};
}

Coded coded(const GivenCoded& given) {
  const auto& [codes, bytes, columns, depth, bits] = given;
  return {codes.data(),
          bytes.data(),
          reinterpret_cast<const CodedColumn*>(columns.data()),
          extent(bytes, 0),
          depth,
          extent(codes, 0),
          bits};
}

Dosages dosages(const GivenDosages& given) {
  const auto& [bits, fits] = given;
  return {bits.data(), fits.data(), extent(bits, 0), extent(bits, 1)};
}

BitFilter bit_filter(const Four& f) { return {{f[0], f[1]}, {f[2], f[3]}}; }

SparseTable sparse_table(const Sparse& given) {
  const auto& [data, row_numbers, ranges, rows, centre] = given;
  return {static_cast<const char*>(data.data()),
          type_of(data),
          row_numbers.data(),
          ranges.data(),
          rows,
          extent(ranges, 0),
          centre};
}

SparseLines lines(const GivenLines& given) {
  const auto& [starts, places, values, offsets] = given;
  return {starts.data(), places.data(), values.data(), extent(starts, 0) - 1};
}

Units units(const GivenUnits& given) {
  const auto& [values, moments, moves] = given;
  return {values.data(),
          extent(values, 0),
          extent(moments, 0),
          extent(values, 1),
          reinterpret_cast<const Moments*>(moments.data()),
          if_any<float>(moves)};
}

Patterns patterns(const GivenPatterns& given) {
  const auto& [bits, which] = given;
  return {bits.data(), which.data(), extent(bits, 0), extent(bits, 1)};
}

SharedRows shared_rows(const Rule& rule) {
  const auto& [rho, drift, centre, min_periods] = rule;
  return {rho, drift, centre, min_periods};
}

Weighting weighting(const GivenWeighting& given) {
  const auto& [weights, heaviest_first, centre, ranks] = given;
  return {weights.data(), heaviest_first.data(), centre, ranks};
}

Adjustment adjustment(const GivenAdjustment& given) {
  const auto& [weights, roots, vectors, noise, covariates, epsilons, ranks] = given;
  return {weighting(weights),
          roots.data(),
          {vectors.data(), noise.data(), extent(vectors, 0)},
          {covariates.data(), epsilons.data(), extent(covariates, 0), ranks}};
}

CheckedPairs checked_pairs(const GivenPairs& given) {
  const auto& [codes, r, shared] = given;
  return {codes.data(), r.data(), shared.data(), extent(codes, 0)};
}

// Calls kernel(the listed pairs).
template <class Kernel>
void with_pairs(const GivenStored& left, const GivenStored& right, i64 rows, const In<i64>& codes,
                Kernel kernel) {
  std::vector<const char*> chunks[2];
  i64 bytes = 0;
  for (int side = 0; side < 2; ++side)
    for (const In<u8>& chunk : std::get<0>(side ? right : left)) {
      chunks[side].push_back(reinterpret_cast<const char*>(chunk.data()));
      bytes += extent(chunk, 0);
    }
  const StoredColumns first{chunks[0].data(), std::get<1>(left).data()};
  const StoredColumns second{chunks[1].data(), std::get<1>(right).data()};
  kernel(ColumnPairs{first, second, rows, bytes, codes.data(), extent(codes, 0)});
}

template <class Kernel>
Four collect(const Out<i32>& pairs, Kernel kernel) {
  Output out{pairs.data(), extent(pairs, 0)};
  kernel(out);
  return {out.count, out.next, out.compared, out.filtered};
}

}  // namespace
