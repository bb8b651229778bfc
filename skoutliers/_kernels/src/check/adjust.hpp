// Weighed residuals of a least-squares fit: of each column on its own rows, and of each listed pair
// on the rows that it shares.
#pragma once

#include "regression.hpp"

namespace kernels {
namespace {

// Of a column on its own rows: whether a residual remains, the covariates' rank, and the leverage
// of its gaps.
struct OwnFit {
  using Cell = double;
  double remains, rank, leverage;
};

// Of a pair on its shared rows.
struct SharedFit {
  using Cell = double;
  double r, rows, weight, rank;
};

// Lists the rows in which x or y has a gap, and returns their number. Both are padded with numbers.
template <class Real>
i64 list_absent(const Real* x, const Real* y, i64 rows, i32* absent) {
  i64 n = 0;
  for (i64 top = 0; top < rows; top += kPanel) {
    i32 gaps = 0;
    FOR_LANES (i64 r = top; r < top + kPanel; ++r) gaps |= __builtin_isunordered(x[r], y[r]);
    for (i64 r = top; gaps && r < smaller(rows, top + kPanel); ++r) {
      absent[n] = i32(r);
      n += __builtin_isunordered(x[r], y[r]);
    }
  }
  return n;
}

template <class Out>
void write_residual(const double* y, i64 rows, const i32* absent, i64 n_absent, Out* out) {
  for (i64 r = 0; r < rows; ++r) out[r] = Out(y[r]);
  for (i64 k = 0; k < n_absent; ++k) out[absent[k]] = Out(__builtin_nan(""));
}

// Calls body(column number, regression on its rows, its values, its gaps, their number). False if a
// double would round a value.
template <class Body>
bool each_fitted(const Table& table, const Adjustment& job, Body body) {
  bool exact = true;
  Regression regression(table.rows, job);
  Buffer<i32> absent(table.rows + 1);
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    each_column<Real>(table, [&](i64 c, Real* x) {
      exact &= !may_be_rounded(table.type, x, table.rows);
      for (i64 r = table.rows; r < padded_rows(table.rows); ++r) x[r] = 0;
      const i64 n_absent = list_absent(x, x, table.rows, absent);
      if (n_absent < table.rows) regression.leave_out(absent, n_absent);
      body(c, regression, x, absent, n_absent);
    });
  });
  return exact;
}

// Writes a column after another, as floats or doubles. Each is in a scale of its own.
bool adjust(const Table& table, const Adjustment& job, Out<void, 2> residuals) {
  REQUIRE(residuals.type >= Type::f32 && residuals.shape[0] == table.n &&
          residuals.shape[1] == table.rows);
  const bool wide = residuals.type == Type::f64;
  void* out = residuals;
  const i64 rows = table.rows;
  Buffer<double> y(padded_rows(rows));
  std::memset(y, 0, rows * sizeof(double));
  return each_fitted(table, job, [&](i64 c, Regression& fit, auto* x, const i32* absent, i64 n) {
    if (n < rows) fit.find_residual(x, 0, y);
    if (wide) {
      write_residual(y, rows, absent, n, static_cast<double*>(out) + c * rows);
    } else {
      write_residual(y, rows, absent, n, static_cast<float*>(out) + c * rows);
    }
  });
}

bool survey_fits(const Table& table, const Adjustment& job, In<double> epsilons, Out<OwnFit> out) {
  REQUIRE(epsilons.shape[0] == table.n && out.shape[0] == table.n);
  Buffer<double> y(padded_rows(table.rows));
  return each_fitted(table, job, [&](i64 c, Regression& fit, auto* x, const i32*, i64 n_absent) {
    out[c] = {};
    if (n_absent == table.rows) return;
    const bool remains = fit.find_residual(x, epsilons[c], y, false);
    out[c] = {double(remains), double(fit.rank() - 1), fit.leverage()};
  });
}

// `epsilons` has two entries for each pair. If it is empty, the correlations are left out.
void correlate_partial(const ColumnPairs& job, const Adjustment& adjustment, In<double, 2> epsilons,
                       Out<SharedFit> out) {
  REQUIRE(out.shape[0] == job.n && (!epsilons || epsilons.shape[0] == job.n));
  const i64 rows = job.rows, padded = padded_rows(rows);
  Regression fit(rows, adjustment);
  Buffer<i32> absent(rows + 1);
  Buffer<double> x(padded), y(padded), u(padded), v(padded);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    a.expand(rows, 0, x);
    b.expand(rows, 0, y);
    const i64 n_absent = list_absent<double>(x, y, rows, absent);
    out[k] = {__builtin_nan(""), double(rows - n_absent), 0, 0};
    if (n_absent == rows) return;
    fit.leave_out(absent, n_absent);
    out[k].weight = fit.weight();
    out[k].rank = double(fit.rank() - 1);
    if (epsilons && fit.find_residual<double>(x, epsilons[2 * k], u) &&
        fit.find_residual<double>(y, epsilons[2 * k + 1], v))
      out[k].r = cosine(dot_doubles(u, v, rows), dot_doubles(u, u, rows), dot_doubles(v, v, rows));
  });
}

}  // namespace
}  // namespace kernels
