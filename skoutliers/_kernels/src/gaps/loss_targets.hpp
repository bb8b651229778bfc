// How much of a column another one's gaps can hide.
//
// Let a unit target have the sum a and the sum of squares e in a query's gaps, let them share m
// rows, and let c = a^2 / m. The target keeps g = rho (1 - e - c) - c. If the two correlate at rho,
// their product with zeros in the gaps is at least the geometric mean of what each keeps.
#pragma once

#include "shared_rows.hpp"

namespace kernels {
namespace {

// Column columns[k] has its gaps in rows[starts[k] : starts[k + 1]]. The most gaps come first.
struct GapLists {
  static constexpr int kGiven = 3;
  In<i32> columns, rows;
  In<i64> starts;
  i64 n = columns.shape[0];
};

constexpr float kRounding = 0x1p-22f;  // for each float that is added
constexpr float kHeavy = 2.2f;         // mean squares, above which a row is heavy
constexpr i64 kSpikes = 32;
constexpr i64 kGrades = 128;  // parts of the list of queries

INLINE i64 n_gaps(const GapLists& queries, i64 query) {
  return queries.starts[query + 1] - queries.starts[query];
}

// Unit columns, and for each how many grades of the queries have enough gaps to matter.
class LossTargets {
 public:
  LossTargets(const Table& table, const float* moves, const GapLists& queries,
              const SharedRows& rule, float cutoff)
      : n(table.n),
        rows(table.rows),
        grades(n),
        spikiness(n),
        least_square(n + kPanel),
        above_(n * kLevels),
        moves_(moves),
        queries_(queries),
        rule_(rule),
        cutoff_(cutoff),
        error_(float_panel_error(rows)),
        stride_(ceil_div(rows, kPanel) * kPanel),
        values_((n + 1) * stride_),
        moments_(n) {
    std::memset(values_ + n * stride_, 0, stride_ * sizeof(float));
    Panel<float> reader(table);
    Buffer<float> panel(stride_ * kPanel);
    std::memset(panel + rows * kPanel, 0, (stride_ - rows) * kPanel * sizeof(float));
    for (i64 first = 0; first < n; first += kPanel) {
      reader.select(first);
      reader.measure();
      reader.fill<true>(0, rows, panel);
      for (i64 top = 0; top < rows; top += kPanel) {
        reader.fetch_ahead(kPanel / 2);
        store_transposed(panel + top * kPanel, reader.width, values_ + first * stride_ + top,
                         stride_);
      }
      for (int l = 0; l < reader.width; ++l) moments_[first + l] = reader.moments[l];
      for (i64 c = first; c < smaller(n, first + kPanel); c += kLanes)
        count_risky(c, panel + (c - first), reader);
    }
  }

  const i64 n, rows;
  Buffer<i32> grades;
  Buffer<i32> spikiness;  // orders the targets of one grade, from 0 to kSpikes - 1
  Buffer<float> least_square;

  // Padded to whole panels.
  const float* column(i64 target) const { return values_ + target * stride_; }

  // Calls body(row, the values of 16 targets) for each row. Padding of -1 gives zeros.
  template <class Body>
  INLINE void each_row(const i32* members, Body body) const {
    const float* from[kPanel];
    for (int l = 0; l < kPanel; ++l) from[l] = column(members[l] < 0 ? n : members[l]);
    for (i64 top = 0; top < rows; top += kPanel) {
      alignas(64) float block[kBlockCells];
      transpose_block([&](int l) { return from[l] + top; }, kPanel, block, kPanel);
      for (i64 r = top; r < smaller(top + kPanel, rows); ++r) body(r, block + (r - top) * kPanel);
    }
  }

  // The largest e that keeps the cutoff against any k gaps: a^2 is at most k e.
  float allowed(i64 target, float k) const {
    const float rho = own_rho(target, k);
    const float shared = larger(float(moments_[target].present) - k, float(rule_.min_periods));
    const float loss = rho + (rule_.centre ? (1 + rho) * k / shared : 0);
    return rho > cutoff_ ? (rho - cutoff_) / loss * (1 - 1e-5f) - 3 * error_ : -1;
  }

  // A target's squares, split at kHeavy: the largest of the light, the mean of the heavy, and
  // what those have above that mean.
  struct Split {
    float light, heavy, above;
  };

  Split split(i64 target) const {
    const float* x = column(target);
    const F32 zero{};
    F32 light{}, sum{}, count{}, above{};
    for (i64 r = 0; r < stride_; r += kLanes) {
      const F32 square = load<F32>(x + r) * load<F32>(x + r);
      const I32 heavy = square * float(rows) > kHeavy;
      light = heavy ? light : larger(light, square);
      sum += heavy ? square : zero;
      count += heavy ? zero + 1 : zero;
    }
    Split s{};
    float n_heavy = 0;
    for (int l = 0; l < kLanes; ++l) {
      s.light = larger(s.light, light[l]);
      s.heavy += sum[l];
      n_heavy += count[l];
    }
    s.heavy = larger(s.heavy / larger(n_heavy, 1.0f), 1.01f * kHeavy / float(rows));
    for (i64 r = 0; r < stride_; r += kLanes)
      above += larger(load<F32>(x + r) * load<F32>(x + r) - s.heavy, zero);
    for (int l = 0; l < kLanes; ++l) s.above += above[l];
    s.above *= 1 + float(rows) * kRounding;
    return s;
  }

  // So many heavy rows among k gaps are harmless. Negative if not even none are.
  float harmless(i64 target, const Split& s, float k) const {
    const float room = allowed(target, k) - k * s.light;
    float most = (room - s.above) / (s.heavy - s.light);
    for (int v = 0; v < kLevels; ++v)
      if (kLevel[v] > kHeavy)
        most = larger(most,
                      (room - above_[target * kLevels + v]) / (kLevel[v] / float(rows) - s.light));
    return most * (1 - 1e-4f);
  }

  // Whether the target keeps less than the cutoff against these gaps, and shares enough rows.
  bool loses(i64 target, const i32* gaps, i64 k) const {
    const float* x = column(target);
    double sum = 0, e = 0;
    i64 hidden = 0;
    for (i64 at = 0; at < k; ++at) {
      const float* cell = x + gaps[at];
      const double value = *cell;
      sum += value;
      e += value * value;
      hidden += load<u32>(cell) != kGapBits;
    }
    const double shared = moments_[target].present - double(hidden);
    if (shared < double(rule_.min_periods)) return false;
    const double c = rule_.centre ? sum * sum / shared : 0;
    const double rounding = (4 * kRounding + 6 * error_) * (1 + double(k) / shared);
    return own_rho(target, float(hidden)) * (1 - e - c) - c < cutoff_ + rounding;
  }

 private:
  static constexpr int kLevels = 6;
  static constexpr float kLevel[kLevels] = {0.5f, 1.3f, 2.5f, 5, 15, 100};  // in mean squares
  static constexpr i64 kRun = 1024;                                         // rows added in one go

  // The target's share of the threshold against k gaps, so long as it keeps the cutoff.
  float own_rho(i64 target, float k) const {
    if (!rule_.drift && !moves_) return rule_.rho - 1e-6f;
    const float moved = k * drift_of(moments_[target], rule_) + (moves_ && k ? moves_[target] : 0);
    // It keeps the cutoff only if 1 - e is at least the cutoff over its share, which is at most
    // this.
    const float at_most = larger(own_threshold(rule_.rho, moved) + 2e-6f, cutoff_);
    return own_threshold(rule_.rho, moved * __builtin_sqrtf(at_most / cutoff_));
  }

  // For every level, e is at most k times the level, plus all that lies above it.
  void count_risky(i64 first, const float* x, Panel<float>& reader) {
    const float mean = 1 / float(rows);
    float above[kLevels][kLanes] = {};
    F32 least = F32{} + 1;
    for (i64 top = 0; top < rows; top += kRun) {
      F32 part[kLevels];
      FOR_UNROLLED (int v = 0; v < kLevels; ++v) part[v] = F32{};
      for (i64 r = top; r < smaller(rows, top + kRun); ++r) {
        if (r % 2) reader.fetch_ahead(1);
        const F32 value = load<F32>(x + r * kPanel), square = value * value;
        least = U32(value) == kGapBits ? least : smaller(least, square);
        FOR_UNROLLED (int v = 0; v < kLevels; ++v)
          part[v] += larger(square - kLevel[v] * mean, F32{});
      }
      FOR_UNROLLED (int v = 0; v < kLevels; ++v) store(above[v], load<F32>(above[v]) + part[v]);
    }
    store(least_square + first, least);
    const float rounding = 1 + float(kRun + rows / kRun) * kRounding;
    for (i64 c = first; c < smaller(first + kLanes, n); ++c) {
      auto is_risky = [&](i64 query) {
        const float k = float(n_gaps(queries_, query));
        float worst = 1;
        for (int v = 0; v < kLevels; ++v)
          worst = smaller(worst, k * kLevel[v] * mean + above[v][c - first]);
        return worst * rounding > allowed(c, k);
      };
      i64 low = 0, high = kGrades;
      while (low < high) {
        const i64 middle = (low + high) / 2;
        if (is_risky(middle * queries_.n / kGrades))
          low = middle + 1;
        else
          high = middle;
      }
      grades[c] = i32(low);
      for (int v = 0; v < kLevels; ++v) above_[c * kLevels + v] = above[v][c - first] * rounding;
      float tall = 0;
      for (int v = 0; v < kLevels; ++v) tall += above[v][c - first] / kLevels;
      spikiness[c] = smaller(i32(tall * kSpikes), i32(kSpikes - 1));
    }
  }

  Buffer<float> above_;       // for each target and level
  const float* const moves_;  // see `Masked`
  const GapLists queries_;
  const SharedRows rule_;
  const float cutoff_, error_;
  const i64 stride_;
  Buffer<float> values_;
  Buffer<Moments> moments_;
};

}  // namespace
}  // namespace kernels
