// For a tall, narrow table: the sums of every column on the rows that each partner lacks or has.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// Each partner takes the rows in which it is present, or else those in which it is absent.
struct Partners {
  static constexpr int kGiven = 2;
  In<i64> columns;
  In<u8> takes_present;
  i64 n = columns.shape[0];
};

// With an entry for each partner, and a last one for all rows. A width is a multiple of 8.
struct PartnerSums {
  static constexpr int kGiven = 3;
  Out<double, 3>
      values;           // [partner][the first lines times x, and then the first times x^2][column]
  Out<double, 3> gaps;  // [partner][column that is absent, and last any column][line]
  Out<double, 2> powers;  // [x^2, x^4][column], on all rows
};

// Adds the rows from `first` on, one for each row of `lines`, which holds weights and their
// products with covariates. x is a value less its origin, and 0 if it is not finite. Each row of x
// is also written to `rooted`, times the root of its first line.
void sum_by_partner(In<double, 2> columns, i64 first, In<double> origins, In<double, 2> lines,
                    const Partners& partners, const PartnerSums& sums, Out<double, 2> rooted) {
  const i64 n = columns.shape[0], stride = columns.shape[1], rows = lines.shape[0];
  const i64 width = origins.shape[0], n_lines = lines.shape[1], depth = sums.values.shape[1];
  REQUIRE(first >= 0 && first + rows <= stride && n <= width && width % 8 == 0);
  REQUIRE(sums.values.shape[0] == partners.n + 1 && sums.values.shape[2] == width);
  REQUIRE(sums.gaps.shape[0] == partners.n + 1 && sums.gaps.shape[1] == width + 1);
  REQUIRE(sums.gaps.shape[2] == n_lines && depth > 1 && depth <= n_lines + 1);
  REQUIRE(sums.powers.shape[0] == 2 && sums.powers.shape[1] == width);
  REQUIRE(rooted.shape[0] == rows && rooted.shape[1] == width);
  REQUIRE(partners.takes_present.shape[0] == partners.n);
  Buffer<i64> partner_of(n), by_presence(partners.n), absent(n + 1);
  i64 n_by_presence = 0;
  for (i64 c = 0; c < n; ++c) partner_of[c] = -1;
  for (i64 p = 0; p < partners.n; ++p) {
    REQUIRE(partners.columns[p] >= 0 && partners.columns[p] < n);
    if (partners.takes_present[p])
      by_presence[n_by_presence++] = p;
    else
      partner_of[partners.columns[p]] = p;
  }
  constexpr i64 kTogether = 64;  // rows, which are turned from columns in the nearest cache
  Buffer<double> terms(depth * width);
  double* const own = terms;
  double* const powers = sums.powers;
  for (i64 top = 0; top < rows; top += kTogether) {
    const i64 end = smaller(rows, top + kTogether);
    for (i64 c = 0; c < width; ++c) {
      const double *from = columns + smaller(c, n - 1) * stride + first, origin = origins[c];
      double* to = rooted + c;
      for (i64 r = top; r < end; ++r) {
        const double value = c < n ? from[r] : origin;
        to[r * width] = value - value == 0 ? value - origin : __builtin_nan("");
      }
    }
    for (i64 r = top; r < end; ++r) {
      double* x = rooted + r * width;
      const double *line = lines + r * n_lines, root = __builtin_sqrt(line[0]);
      i64 n_absent = 0;
      for (i64 c = 0; c < width; c += kDoubles) {
        const F64 given = load<F64>(x + c), value = given == given ? given : F64{};
        for (u32 bits = nonzero_words(U64(given != given)); bits; bits &= bits - 1)
          absent[n_absent++] = c + __builtin_ctz(bits);
        const F64 square = value * value;
        for (i64 k = 0; k < depth - 1; ++k) store(own + k * width + c, value * line[k]);
        store(own + (depth - 1) * width + c, square * line[0]);
        store(powers + c, load<F64>(powers + c) + square);
        store(powers + width + c, load<F64>(powers + width + c) + square * square);
        store(x + c, value * root);
      }
      absent[n_absent] = width;
      auto add_to = [&](i64 p) {
        double* values = sums.values + p * depth * width;
        for (i64 k = 0, size = depth * width; k < size; k += kDoubles)
          store(values + k, load<F64>(values + k) + load<F64>(own + k));
        for (i64 a = 0; a <= n_absent; ++a) {
          double* lost = sums.gaps + (p * (width + 1) + absent[a]) * n_lines;
          for (i64 k = 0; k < n_lines; ++k) lost[k] += line[k];
        }
      };
      add_to(partners.n);
      for (i64 a = 0; a < n_absent; ++a)
        if (partner_of[absent[a]] >= 0) add_to(partner_of[absent[a]]);
      for (i64 k = 0; k < n_by_presence; ++k) {
        const double value = columns[partners.columns[by_presence[k]] * stride + first + r];
        if (value - value == 0) add_to(by_presence[k]);
      }
    }
  }
}

}  // namespace
}  // namespace kernels
