// Tables with their right answers, and helpers, for the native checks.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "kernels.hpp"

using namespace kernels;
using std::vector;
using Pairs = std::set<std::pair<i32, i32>>;

#define EXPECT(condition)                                        \
  if (!(condition)) {                                            \
    std::printf("line %d: %s is false\n", __LINE__, #condition); \
    std::exit(1);                                                \
  }

namespace {

std::mt19937 rng(0);

u64 bits_seen;  // a hash of results, which must be the same on every tier and system

template <class T>
void digest(const vector<T>& values) {
  const u8* bytes = reinterpret_cast<const u8*>(values.data());
  for (size_t k = 0; k < values.size() * sizeof(T); ++k)
    bits_seen = (bits_seen ^ bytes[k]) * 0x100000001b3;
}

// A row-major table of small whole numbers, in which neighbouring columns correlate.
template <class T>
struct Data {
  i64 rows, n;
  vector<T> values;
  vector<i64> columns;
  Table table;
  vector<vector<double>> units;

  Data(Type type, i64 d, i64 width) : rows(d), n(width), values(d * n), columns(n), units(n) {
    for (i64 k = 0; k < d * n; ++k)
      values[k] = k % n % 5 && rng() % 8 ? values[k - 1] : T(rng() % 90);
    for (i64 c = 0; c < n; ++c) values[c] = T(100);
    std::iota(columns.begin(), columns.end(), 0);
    const i64 size = sizeof(T);
    table = {reinterpret_cast<const char*>(values.data()),
             type,
             d,
             n * size,
             size,
             columns.data(),
             n,
             true};
    for (i64 c = 0; c < n; ++c) {
      auto& z = units[c];
      for (i64 r = 0; r < d; ++r) z.push_back(double(values[r * n + c]));
      const double mean = std::accumulate(z.begin(), z.end(), 0.0) / double(d);
      for (double& x : z) x -= mean;
      const double norm = std::sqrt(r(c, c));
      for (double& x : z) x /= norm;
    }
  }

  double r(i64 i, i64 j) const {
    return std::inner_product(units[i].begin(), units[i].end(), units[j].begin(), 0.0);
  }
};

template <class Kernel>
Pairs collect(i64 capacity, Kernel kernel) {
  vector<i32> room(2 * capacity);
  Output out{room.data(), capacity};
  kernel(out);
  Pairs pairs;
  for (i64 k = 0; k < out.count; ++k) pairs.emplace(room[2 * k], room[2 * k + 1]);
  EXPECT(out.next < 0 && i64(pairs.size()) == out.count);
  return pairs;
}

// Every two columns of a table, through the float64 check.
struct Checked {
  vector<double> r;
  vector<i64> shared;

  template <class Kernel>
  Checked(const Tier& tier, const Table& table, Kernel kernel)
      : r(table.n * table.n), shared(r.size()) {
    vector<double> room(table.n * (table.rows + 84));
    const char* chunk = reinterpret_cast<char*>(room.data());
    const i64 bytes = tier.store_dense(table, reinterpret_cast<char*>(room.data()));
    vector<i32> places(2 * table.n);
    vector<i64> codes;
    for (i64 c = 0; c < table.n; ++c) places[2 * c + 1] = i32(c);
    for (i64 k = 0; k < i64(r.size()); ++k) codes.push_back(k / table.n << 32 | k % table.n);
    const StoredColumns stored{&chunk, places.data()};
    const ColumnPairs job{stored, stored, table.rows, bytes, codes.data(), i64(codes.size())};
    kernel(job, r.data(), shared.data());
    digest(r);
  }

  Checked(const Tier& tier, const Table& table)
      : Checked(tier, table, [&](auto& job, auto... out) { tier.correlate(job, true, out...); }) {}
};

}  // namespace
