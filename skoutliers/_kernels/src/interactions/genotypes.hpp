// The five products of complete genotypes. Four follow from the counts of the two columns' levels.
//
// The right columns are summed on two sets of each left one's rows: those with at least 1, and
// those with 2.
#pragma once

#include "levels/changes.hpp"
#include "products/shorts.hpp"

namespace kernels {
namespace {

// `steps` are those in which the products with a and with a^2 - 1 are wanted.
struct Genotypes {
  static constexpr int kGiven = 2;
  Dosages dosages;
  In<float, 2> steps;
};

// A column's two factors at each level, in steps.
struct LevelFactors {
  float at[2][kDosageLevels];

  LevelFactors(const Genotypes& side, i64 column, i64 rows, double some, double twos) {
    const double mean = (some + twos) / double(rows);
    const double variance = (some + 3 * twos) / double(rows) - mean * mean;
    for (int level = 0; level < kDosageLevels; ++level) {
      const double a = (level - mean) / __builtin_sqrt(variance);
      at[0][level] = float(a / side.steps[column]);
      at[1][level] = float((a * a - 1) / side.steps[side.steps.shape[1] + column]);
    }
  }
};

// A group of right columns: their levels, and their products with y, by rows.
class GenotypeGroup {
 public:
  static constexpr int kProducts = 5, kParts = kDosageGroup / kLanes;

  GenotypeGroup(const Genotypes& side, In<i16, 4> with_target, i64 rows)
      : side_(side),
        with_target_(with_target),
        rows_(rows),
        levels_(side.dosages, rows),
        cells_(2 * (rows + 2)) {}

  void hold(i64 first) {
    levels_.hold(first);
    for (int c = 0; c < kDosageGroup; ++c) {
      const int lane = DosageGroup::lane_of(c);
      const LevelFactors own(side_, smaller(first + c, side_.dosages.n - 1), rows_,
                             levels_.on_all.some[lane / kShorts][lane % kShorts],
                             levels_.on_all.twos[lane / kShorts][lane % kShorts]);
      for (int k = 0; k < 2 * kDosageLevels; ++k)
        factors_[c / kLanes][k / kDosageLevels][k % kDosageLevels][c % kLanes] =
            own.at[k / kDosageLevels][k % kDosageLevels];
    }
    const i64 last = with_target_.shape[0] * kPanel - kLanes;
    for (int v = 0; v < 2; ++v) {
      const i16* from[2] = {column_at(with_target_, smaller(first + v * kShorts, last)),
                            column_at(with_target_, smaller(first + v * kShorts + kLanes, last))};
      I32 totals[2] = {};
      for (i64 r = 0; r < rows_; r += 2) {
        const U32 a = load<U32>(from[0] + r * kPanel), b = load<U32>(from[1] + r * kPanel);
        cells_[2 * r + v] = U16((a & 0xffff) | b << 16);
        cells_[2 * r + 2 + v] = U16(a >> 16 | (b & 0xffff0000));
        totals[0] += I32(add_halves(I16(a)));
        totals[1] += I32(add_halves(I16(b)));
      }
      cells_[2 * rows_ + v] = U16{};
      for (int half = 0; half < 2; ++half) on_all_.with_target[2 * v + half] = totals[half];
      on_all_.some[v] = levels_.on_all.some[v];
      on_all_.twos[v] = levels_.on_all.twos[v];
    }
  }

  // Moves to the next left column, and past its listed rows.
  __attribute__((noinline)) void follow(const Change* changes, const u16*& places) {
    for (int set = 0; set < 2; ++set)
      on_sets_.follow(changes[set], on_all_, [&](i64 n) { return sum_rows(places, n); });
  }

  // Writes the products of the left column at hand with so many columns, `stride` apart.
  INLINE void multiply(const Change* changes, const LevelFactors& theirs, i64 width, float* out,
                       i64 stride) const {
    Sums by_level[] = {on_all_, on_sets_.recent(2), on_sets_.recent(1)};
    by_level[0].add(on_sets_.recent(2), -1);
    by_level[1].add(on_sets_.recent(1), -1);
    const i32 n[] = {i32(rows_) - changes[0].size, changes[0].size - changes[1].size,
                     changes[1].size};
    FOR_UNROLLED (int part = 0; part < kParts; ++part) {
      if (part * kLanes >= width) return;
      auto lanes = [=](U16 both) {
        return as_floats(I32(part % 2 ? U32(both) >> 16 : U32(both) & 0xffff));
      };
      F32 products[kProducts] = {};
      FOR_UNROLLED (int k = 0; k < kDosageLevels; ++k) {
        const F32 some = lanes(by_level[k].some[part / 2]),
                  twos = lanes(by_level[k].twos[part / 2]);
        FOR_UNROLLED (int i = 0; i < 2; ++i) {
          const F32* own = factors_[part][i];
          const F32 sum = (float(n[k]) - some) * own[0] + (some - twos) * own[1] + twos * own[2];
          FOR_UNROLLED (int j = 0; j < 2; ++j) products[2 * j + i] += sum * theirs.at[j][k];
        }
        products[4] += as_floats(by_level[k].with_target[part]) * theirs.at[0][k];
      }
      FOR_UNROLLED (int m = 0; m < kProducts; ++m)
        store(out + m * stride + part * kLanes, products[m]);
    }
  }

 private:
  // Of the right columns, on some rows.
  struct Sums {
    U16 some[2], twos[2];
    I32 with_target[kParts];

    INLINE void add(const Sums& other, int sign) {
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        some[v] += u16(sign) * other.some[v];
        twos[v] += u16(sign) * other.twos[v];
      }
      FOR_UNROLLED (int part = 0; part < kParts; ++part)
        with_target[part] += sign * other.with_target[part];
    }
  };

  static INLINE F32 as_floats(I32 x) { return __builtin_convertvector(x, F32); }

  INLINE Sums sum_rows(const u16*& places, i64 n) const {
    Sums sums{};
    for (const u16 *next = places, *end = places + n; next < end; next += kListStep) {
      U16 step[2];
      add_step(cells_, next, step);
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        sums.with_target[2 * v] += I32(U32(step[v]) << 16) >> 16;
        sums.with_target[2 * v + 1] += I32(step[v]) >> 16;
      }
    }
    const DosageGroup::Counts counts = levels_.count(places, n);
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      sums.some[v] = counts.some[v];
      sums.twos[v] = counts.twos[v];
    }
    return sums;
  }

  const Genotypes side_;
  const In<i16, 4> with_target_;
  const i64 rows_;
  DosageGroup levels_;
  Buffer<U16> cells_;
  F32 factors_[kParts][2][kDosageLevels];
  Sums on_all_;
  RecentSums<Sums> on_sets_;
};

// Writes the products of ab, ab^2, a^2 b, a^2 b^2 and yab, as `multiply_shorts` would. The right
// columns come times y too, in so few steps that kListStep of them add up in 16 bits.
void multiply_genotypes(const Genotypes& left, const Genotypes& right, In<i16, 4> with_target,
                        i64 rows, bool upper, Out<float, 3> products) {
  constexpr int kProducts = GenotypeGroup::kProducts;
  const i64 height = products.shape[1], width = products.shape[2], n = left.dosages.n;
  auto suits = [=](const Genotypes& side, i64 padded) {
    return side.dosages.has(rows) && side.dosages.n <= padded && padded % kPanel == 0 &&
           side.steps.shape[0] == 2 && side.steps.shape[1] == padded;
  };
  REQUIRE(suits(left, height) && suits(right, width) && products.shape[0] == kProducts);
  REQUIRE(with_target.shape[0] * kPanel == width && with_target.shape[1] == ceil_div(rows, 2));
  Buffer<Change> changes(2 * n);
  Buffer<LevelFactors> factors(n);
  const ChangeLister<2> lister{left.dosages, rows};
  Buffer<u16> places(n * lister.room());
  u16* listed = places;
  for (i64 i = 0; i < n; ++i) {
    lister.list(i, 0, kRecentSets, changes + 2 * i, listed);
    factors[i] = LevelFactors(left, i, rows, changes[2 * i].size, changes[2 * i + 1].size);
  }
  GenotypeGroup group(right, with_target, rows);
  for (i64 first = 0; first < right.dosages.n; first += kDosageGroup) {
    group.hold(first);
    const u16* next = places;
    for (i64 i = 0; i < (upper ? smaller(n, first + kDosageGroup) : n); ++i) {
      float* out = products + i * width + first;
      for (int m = 0; m < kProducts; ++m)
        FOR_UNROLLED (int at = 0; at < kDosageGroup; at += kPanel)
          __builtin_prefetch(out + m * height * width + at, 1, 2);
      group.follow(changes + 2 * i, next);
      group.multiply(changes + 2 * i, factors[i], width - first, out, height * width);
    }
  }
}

}  // namespace
}  // namespace kernels
