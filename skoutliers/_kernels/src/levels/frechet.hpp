// For two strata of genotypes: the most mismatches that a pair at rho can have between them.
//
// "Sorted dosages" in the manual's derivations defines a mismatch, and proves these bounds.
#pragma once

#include "common/dosages.hpp"

namespace kernels {
namespace {

constexpr float kShareSlack = 2e-6f;  // for the rounding of a share of the rows

// What holds for every column of a stratum, or of a vector of strata. Rows are those without a gap.
template <class T>
struct Stratum {
  using Cell = float;
  T least[kDosageLevels], most[kDosageLevels];  // each level's share of the rows
  T fewest_rows, most_rows, most_variance;
};

constexpr int kCorners = kDosageLevels * (kDosageLevels - 1);

// One corner of the shares that a stratum's levels can have on the shared rows.
struct Corner {
  F32 some, twos, mean, deviation;  // of the first two, the shares with at least 1 and with 2
};

// The shares on the rows that a partner leaves. A column that can pair is not constant there.
struct SharedShares {
  F32 least[kDosageLevels], most[kDosageLevels];
  Corner corners[kCorners];

  INLINE SharedShares(const Stratum<F32>& own, const Stratum<F32>& partner, float rows) {
    const F32 zero{}, gaps = rows - partner.fewest_rows, lost = gaps / own.fewest_rows;
    const F32 gain = own.fewest_rows / larger(own.fewest_rows - gaps, zero + 1 / rows);
    F32 floors[kDosageLevels], caps[kDosageLevels];
    FOR_UNROLLED (int l = 0; l < kDosageLevels; ++l) {
      floors[l] = larger((own.least[l] - lost - kShareSlack) * gain, zero);
      caps[l] = smaller((own.most[l] + kShareSlack) * gain, zero + (1 - 1 / rows + kShareSlack));
    }
    FOR_UNROLLED (int l = 0; l < kDosageLevels; ++l) {
      least[l] = larger(floors[l], 1 - caps[(l + 1) % 3] - caps[(l + 2) % 3]);
      most[l] = smaller(caps[l], 1 - floors[(l + 1) % 3] - floors[(l + 2) % 3]);
    }
    FOR_UNROLLED (int k = 0; k < kCorners; ++k) {
      const int high = k / 2, low = (high + 1 + k % 2) % 3;
      F32 shares[kDosageLevels];
      shares[high] = most[high];
      shares[low] = least[low];
      shares[3 - high - low] = 1 - most[high] - least[low];
      const F32 some = shares[1] + shares[2], twos = shares[2], mean = some + twos;
      const F32 variance = some + 3 * twos - mean * mean - 2 * kShareSlack;
      corners[k] = {some, twos, mean, root(larger(variance, zero))};
    }
  }
};

// The rows with x >= 1 and y = 2 are at most those with the one or with the other. Each of these
// mixtures of the two gives a bound, and which is the tightest differs from pair to pair.
constexpr int kMixtures = 6;
constexpr float kOfTwos[kMixtures] = {0, 0.15f, 0.3f, 0.5f, 0.75f, 1};

// As a share of the shared rows, and negative where no pair can reach rho.
INLINE F32 most_by_shares(const SharedShares& xs, const SharedShares& ys, float rho) {
  F32 of_y[kCorners][kMixtures], room[kMixtures];
  FOR_UNROLLED (int m = 0; m < kMixtures; ++m) {
    room[m] = F32{} - 1;
    FOR_UNROLLED (int j = 0; j < kCorners; ++j) of_y[j][m] = kOfTwos[m] * ys.corners[j].twos;
  }
  for (const Corner& x : xs.corners) {
    F32 best[kMixtures];
    FOR_UNROLLED (int j = 0; j < kCorners; ++j) {
      const Corner& y = ys.corners[j];
      const F32 needed = x.mean * y.mean + rho * x.deviation * y.deviation;
      FOR_UNROLLED (int m = 0; m < kMixtures; ++m)
        best[m] = j ? larger(best[m], of_y[j][m] - needed) : of_y[j][m] - needed;
    }
    FOR_UNROLLED (int m = 0; m < kMixtures; ++m)
      room[m] = larger(room[m], best[m] + (2 * x.mean - kOfTwos[m] * x.some));
  }
  F32 most = room[0];
  FOR_UNROLLED (int m = 1; m < kMixtures; ++m) most = smaller(most, room[m]);
  return most + 8 * kShareSlack;
}

// Another limit, as a count, which the partner's gaps hardly loosen. It serves for rare alleles.
INLINE F32 most_by_residuals(const Stratum<F32>& x, const SharedShares& ys, F32 fewest_shared,
                             float rho) {
  const F32 carriers = (1 - x.least[0]) * x.most_rows, zeros = ys.least[0] * fewest_shared;
  const F32 residual = (1 - rho * rho + kShareSlack) * x.most_variance * x.most_rows;
  const F32 spare = larger(zeros - carriers - 1, F32{});
  return residual * (zeros + 1) / spare + x.most[2] * x.most_rows + 0.01f;
}

// Writes a limit for each query and target, or -1 where no pair can reach rho.
void limit_mismatches(In<Stratum<float>> queries, In<Stratum<float>> targets, i64 rows, float rho,
                      Out<i16, 2> limits) {
  constexpr int kFields = sizeof(Stratum<float>) / sizeof(float);
  const i64 n = targets.shape[0];
  REQUIRE(limits.shape[0] == queries.shape[0] && limits.shape[1] == n && 3 * rows < INT16_MAX);
  auto gather = [](const Stratum<float>* from, i64 count) {
    F32 fields[kFields];
    for (int l = 0; l < kLanes; ++l)
      for (int f = 0; f < kFields; ++f)
        fields[f][l] = reinterpret_cast<const float*>(from + smaller<i64>(l, count - 1))[f];
    return load<Stratum<F32>>(fields);
  };
  Buffer<Stratum<F32>> spread(queries.shape[0]);
  for (i64 q = 0; q < queries.shape[0]; ++q) spread[q] = gather(queries + q, 1);
  for (i64 first = 0; first < n; first += kLanes) {
    const Stratum<F32> y = gather(targets + first, n - first);
    for (i64 q = 0; q < queries.shape[0]; ++q) {
      const Stratum<F32>& x = spread[q];
      const SharedShares xs(x, y, float(rows)), ys(y, x, float(rows));
      const F32 fewest_shared = larger(x.fewest_rows + y.fewest_rows - float(rows), F32{});
      const F32 share = most_by_shares(xs, ys, rho);
      const F32 count = smaller(most_by_residuals(x, ys, fewest_shared, rho),
                                smaller(share, F32{} + 3) * smaller(x.most_rows, y.most_rows));
      const I32 limit = __builtin_convertvector(count, I32) | (share < 0);
      for (int l = 0; l < smaller<i64>(kLanes, n - first); ++l)
        limits[q * n + first + l] = i16(limit[l]);
    }
  }
}

}  // namespace
}  // namespace kernels
