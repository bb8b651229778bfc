// Weighs the rows of each column, and takes off its least-squares fit on its own present rows.
#pragma once

#include "weighted.hpp"

namespace kernels {
namespace {

constexpr double kExplained = 1e-18;  // of a sum of squares: a smaller residual is rounding alone
constexpr double kLeastForFloats = 1e-30;  // a sum of squares
constexpr double kSurelyLeft = 0.99;       // if a fit explains less than this share
constexpr double kDependent = 1e-12;       // what must remain of a basis vector's squares, to count

// Solves the normal equations of a basis on some of its rows, where it may have lost rank.
class NormalEquations {
 public:
  explicit NormalEquations(i64 n) : n_(n), matrix_(n * n), order_(n), used_(n), line_(n) {}

  // Cholesky's elimination with pivoting, on the identity less the products of the absent rows.
  void factor(const Adjustment& job, i64 stride, const i32* absent, i64 n_absent) {
    for (i64 i = 0; i < n_ * n_; ++i) matrix_[i] = i % (n_ + 1) == 0;
    double* line = line_;
    for (i64 k = 0; k < n_absent; ++k) {
      for (i64 i = 0; i < n_; ++i) line[i] = job.basis[i * stride + absent[k]];
      for (i64 i = 0; i < n_; ++i)
        for (i64 j = 0; j < n_; ++j) at(i, j) -= line[i] * line[j];
    }
    std::memset(used_, 0, n_);
    for (rank_ = 0; rank_ < n_; ++rank_) {
      i64 pivot = -1;
      for (i64 i = 0; i < n_; ++i)
        if (!used_[i] && (pivot < 0 || at(i, i) > at(pivot, pivot))) pivot = i;
      if (at(pivot, pivot) < kDependent) break;
      order_[rank_] = pivot, used_[pivot] = true;
      for (i64 i = 0; i < n_; ++i) {
        const double share = used_[i] ? 0 : at(pivot, i) / at(pivot, pivot);
        for (i64 j = 0; j < n_; ++j) at(i, j) -= share * at(pivot, j);
      }
    }
  }

  void solve(double* b) {
    for (i64 k = 0; k < rank_; ++k)
      for (i64 later = k + 1, p = order_[k]; later < rank_; ++later)
        b[order_[later]] -= at(p, order_[later]) / at(p, p) * b[p];
    for (i64 k = rank_ - 1; k >= 0; --k) {
      const i64 p = order_[k];
      for (i64 later = k + 1; later < rank_; ++later)
        b[p] -= at(p, order_[later]) * b[order_[later]];
      b[p] /= at(p, p);
    }
    for (i64 i = 0; i < n_; ++i) b[i] = used_[i] ? b[i] : 0;
  }

 private:
  INLINE double& at(i64 i, i64 j) { return matrix_[i * n_ + j]; }

  const i64 n_;
  i64 rank_ = 0;
  Buffer<double> matrix_;
  Buffer<i64> order_;
  Buffer<bool> used_;
  Buffer<double> line_;
};

class Adjuster {
 public:
  Adjuster(i64 rows, const Adjustment& job)
      : job_(job),
        rows_(rows),
        padded_(padded_rows(rows)),
        equations_(job.n_basis),
        y_(padded_),
        fit_(job.n_basis),
        absent_(rows) {}

  // Leaves the result for `write`, and returns whether any of the column remains.
  template <class Real>
  bool adjust(Real* x, bool to_write) {
    const double* roots = job_.roots;
    double* y = y_;
    for (i64 r = rows_; r < padded_; ++r) x[r] = 0;
    n_absent_ = 0;
    double before = job_.weighting.ranks ? __builtin_nan("") : weigh(x, 1);
    if (!(before > kLeastForFloats && before < 1 / kLeastForFloats)) {
      for (i64 r = 0; r < rows_; ++r) absent_[n_absent_] = i32(r), n_absent_ += x[r] != x[r];
      if (n_absent_ == rows_) return false;
      before = job_.weighting.ranks ? weigh_ranks(x) : weigh(x, unit_scale(peak_of(x)));
      clear_absent(), before = squares();
      if (before < kLeastForFloats) {  // it varies on very light rows only
        const double scale = unit_scale(__builtin_sqrt(before));
        for (i64 r = 0; r < rows_; ++r) y[r] *= scale;
        before = squares();
      }
    }
    if (n_absent_) equations_.factor(job_, padded_, absent_, n_absent_);
    if (find_fit() < kSurelyLeft * before && !to_write) return true;
    take_off_fit();
    // Without some rows the basis is not orthogonal, and further rounds mend the rounding.
    for (int round = 0; round < 2 && n_absent_ && job_.n_basis > 1; ++round)
      find_fit(), take_off_fit();
    const bool remains = job_.n_basis < 2 || squares() > kExplained * before;
    if (job_.unweigh)
      for (i64 r = 0; r < rows_; ++r) y[r] /= roots[r];
    return remains && before > 0;
  }

  template <class Out>
  void write(Out* __restrict out) const {
    const double* y = y_;
    for (i64 r = 0; r < rows_; ++r) out[r] = Out(y[r]);
    for (i64 k = 0; k < n_absent_; ++k) out[absent_[k]] = Out(__builtin_nan(""));
  }

 private:
  template <class Real>
  double peak_of(const Real* x) const {
    Real peak = 0;
    for (i64 r = 0; r < rows_; ++r) peak = larger(larger(x[r], -x[r]), peak);
    return peak;
  }

  // The heaviest row's value is taken off first, which removes a large offset exactly.
  template <class Real>
  double weigh(const Real* x, double scale) {
    const i64* row = job_.weighting.heaviest_first;
    while (n_absent_ && x[*row] != x[*row]) ++row;
    const double origin = job_.weighting.centre ? x[*row] * scale : 0, *roots = job_.roots;
    double* y = y_;
    return sum_rows(rows_, [=](i64 r) {
      const F64 value = (load_doubles(x + r) * scale - origin) * load<F64>(roots + r);
      store(y + r, value);
      return value * value;
    });
  }

  // From the numbers of the levels.
  template <class Real>
  double weigh_ranks(const Real* x) {
    Buffer<double> ranks(rows_), values(padded_);
    std::memset(ranks, 0, rows_ * sizeof(double));
    for (i64 r = 0; r < rows_; ++r)
      if (x[r] == x[r]) ranks[i64(x[r])] += job_.weighting.weights[r];
    accumulate_ranks(ranks, rows_);
    for (i64 r = 0; r < padded_; ++r) values[r] = x[r] == x[r] ? ranks[i64(x[r])] : x[r];
    return weigh<double>(values, 1);
  }

  double squares() const {
    const double* y = y_;
    return sum_rows(rows_, [=](i64 r) { return load<F64>(y + r) * load<F64>(y + r); });
  }

  void clear_absent() {
    for (i64 k = 0; k < n_absent_; ++k) y_[absent_[k]] = 0;
  }

  // Returns the squares that it explains, if no row is absent.
  double find_fit() {
    const double* y = y_;
    double explained = 0;
    for (i64 i = 0; i < job_.n_basis; ++i) {
      const double* line = job_.basis + i * padded_;
      fit_[i] = sum_rows(rows_, [=](i64 r) { return load<F64>(y + r) * load<F64>(line + r); });
      explained += fit_[i] * fit_[i];
    }
    if (!n_absent_) return explained;
    equations_.solve(fit_);
    return __builtin_inf();
  }

  void take_off_fit() {
    double* y = y_;
    const i64 n = job_.n_basis, stride = padded_;
    const double *basis = job_.basis, *fit = fit_;
    for (i64 r = 0; r < rows_; r += 16) {
      F64 v[2 * kEight];
      FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k) v[k] = load<F64>(y + r + k * kDoubles);
      for (i64 i = 0; i < n; ++i)
        FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k)
          v[k] -= load<F64>(basis + i * stride + r + k * kDoubles) * fit[i];
      FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k) store(y + r + k * kDoubles, v[k]);
    }
    clear_absent();
  }

  const Adjustment job_;
  const i64 rows_, padded_;
  NormalEquations equations_;
  Buffer<double> y_, fit_;
  Buffer<i32> absent_;
  i64 n_absent_ = 0;
};

// Writes a column after another, in `out_bytes` a value, or not at all if that is 0. Each is in a
// scale of its own. False if a double would round a value.
bool adjust(const Table& table, const Adjustment& job, u8* remains, i64 out_bytes, void* out) {
  bool exact = true;
  Adjuster adjuster(table.rows, job);
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    each_gathered<Real>(table, [&](i64 c, Real* x) {
      exact &= !may_be_rounded(table.type, x, table.rows);
      remains[c] = adjuster.adjust(x, out_bytes);
      if (out_bytes == 4) adjuster.write(static_cast<float*>(out) + c * table.rows);
      if (out_bytes == 8) adjuster.write(static_cast<double*>(out) + c * table.rows);
    });
  });
  return exact;
}

}  // namespace
}  // namespace kernels
