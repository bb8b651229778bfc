// Every kernel against naive loops, where there is no Python: under sanitizers and on other CPUs.
// Buffers have their exact sizes, so that a sanitizer sees any step outside them.
#include "tables.hpp"

namespace {

template <class T>
void expect_strong_pairs(const Data<T>& data, const Pairs& found) {
  for (i32 i = 0; i < data.n; ++i)
    for (i32 j = i + 1; j < data.n; ++j) {
      const double size = std::abs(data.r(i, j));
      EXPECT(found.count({i, j}) ? size > 0.6 : size < 0.7);
    }
}

template <class T>
void check_columns(const Tier& tier, Type type, i64 d, i64 n) {
  const Data<T> data(type, d, n);
  vector<u8> flags(n);
  vector<i64> gaps(n);
  tier.survey(data.table, flags.data(), gaps.data());
  EXPECT(std::count(flags.begin(), flags.end(), kDiffers | kNotZero) == n);
  EXPECT(std::count(gaps.begin(), gaps.end(), 0) == n);

  const i64 stride = (n + 15) / 16 * 16;
  vector<Moments> known(n);
  vector<float> floats((d - 1) * stride);
  tier.moments(data.table, known.data());
  tier.standardise(data.table, known.data(), true, {floats.data(), 1, d - 1, stride});
  for (i32 c = 0; c < n; ++c)
    for (i64 r = 1; r < d; ++r)
      EXPECT(std::abs(floats[(r - 1) * stride + c] - data.units[c][r]) < 1e-6);

  const Checked checked(tier, data.table);
  for (i64 k = 0; k < n * n; ++k)
    EXPECT(std::abs(checked.r[k] - data.r(k / n, k % n)) < 1e-12 && checked.shared[k] == d);

  const i64 width = (n + 31) / 32 * 32, depth = (d + 3) / 4 * 4, head = d / 8 * 4;
  vector<i8> bytes(width * depth);
  vector<float> bounds(2 * kBounds * width), raises(width);
  tier.quantise(data.table, {head, 0, 0}, width, depth, bytes.data(), bounds.data());
  digest(bytes), digest(bounds);
  const Quantised q{{bytes.data(), width, depth}, bounds.data(), raises.data()};
  expect_strong_pairs(
      data, collect(width * width, [&](Output& out) { tier.screen(q, q, head, 0.7f, true, out); }));
}

// The axes are the first rows, and the boxes hold everything.
void check_axes(const Tier& tier, i64 d, i64 n) {
  const Data<float> data(Type::f32, d, n);
  const i64 axes = 24, depth = (d + 63) / 64 * 64, padded = (n + 63) / 64 * 64;
  vector<float> basis(d * axes), coordinates(n * axes), bounds(n * kBounds);
  for (i64 a = 0; a < axes; ++a) basis[a * axes + a] = 1;
  vector<i8> bytes(n * depth), heads(padded * axes);
  const double error = tier.project(data.table, {basis.data(), axes}, {0, 0, 0}, depth,
                                    coordinates.data(), bytes.data(), bounds.data());
  digest(coordinates), digest(bytes), digest(bounds);
  vector<i16> limits(4 * padded);
  for (i64 c = 0; c < n; ++c) {
    double rest = 1;
    for (i64 a = 0; a < axes; ++a) {
      const float value = coordinates[c * axes + a];
      EXPECT(std::abs(value - data.units[c][a]) <= error);
      const i8 head = heads[c / 32 * 32 * axes + a / 2 * 64 + c % 32 * 2 + a % 2] = i8(value * 100);
      limits[c] = i16(limits[c] - 64 * head), rest -= value * value;
    }
    limits[padded + c] = i16(100 * std::sqrt(rest) + 1), limits[3 * padded + c] = 6000;
    bounds[c * kBounds + 4] = 0.7f;
  }
  const i64 stride = (n + 31) / 32 + 16;
  const vector<float> points(n * 9), boxes(17 * stride);
  const Projected side{
      heads.data(), limits.data(), bytes.data(), bounds.data(), points.data(), boxes.data(), n,
      padded,       axes,          depth,        stride};
  expect_strong_pairs(
      data, collect(n * n, [&](Output& out) { tier.screen_projected(side, side, true, out); }));
}

// One round that keeps the order of the rows is enough for columns of noise.
void check_lookups(const Tier& tier, i64 d, i64 n, int bits) {
  const Data<float> data(Type::f32, d, n);
  const i64 depth = (d + 15) / 16 * 16, n_runs = (depth * bits + 47) / 48;
  vector<i32> order(depth);
  vector<float> signs(depth);
  for (i32 r = 0; r < depth; ++r) order[r] = r, signs[r] = r % 3 ? 0.25f : -0.25f;
  vector<u8> dithers(n_runs * kRunCodes);
  for (u8& dither : dithers) dither = u8(rng());
  vector<u64> codes(n_runs * n);
  vector<i8> bytes(n * ((depth + 63) / 64 * 64));
  vector<CodedColumn> columns(n);
  tier.code_columns(data.table, {order.data(), signs.data(), 1, depth}, bits, 1, codes.data(),
                    bytes.data(), columns.data());
  digest(codes), digest(bytes), digest(columns);
  const Coded side{codes.data(), bytes.data(), columns.data(), n, depth, n_runs, bits};
  const LookupRule rule{0.7f, 5, 3, dithers.data()};
  expect_strong_pairs(
      data, collect(n * n, [&](Output& out) { tier.screen_coded(side, side, rule, true, out); }));
}

void check_ranks(const Tier& tier) {
  const double x[] = {1, 2, 3, 4.5, 5, NAN, 1, NAN, NAN, 2, 3, 4};
  const i64 columns[] = {0, 1};
  float levels[12];
  EXPECT(tier.rank_dense({reinterpret_cast<const char*>(x), Type::f64, 6, 8, 48, columns, 2, true},
                         true, false, levels));
  const Table ranked{reinterpret_cast<const char*>(levels), Type::f32, 6, 4, 24, columns, 2, true};
  const Checked checked(tier, ranked, tier.correlate_levels);
  EXPECT(checked.r[1] == 1 && checked.shared[1] == 3);
}

template <class T>
void check_long_ranks(const Tier& tier, Type type, i64 d) {
  Data<T> data(type, d, 2);
  for (i64 r = 0; r < d; r += 3) data.values[2 * r] = r % 2 ? T(0.5) : T(NAN);
  vector<float> ranks(2 * d);
  EXPECT(tier.rank_dense(data.table, false, false, ranks.data()));
  for (i64 k = 0; k < 2 * d; ++k) {
    const T own = data.values[k % d * 2 + k / d];
    float expected = own == own ? 1 : NAN;
    for (i64 r = k / d; r < 2 * d; r += 2)
      expected += (data.values[r] < own) + (data.values[r] <= own);
    EXPECT(ranks[k] == expected || (std::isnan(ranks[k]) && std::isnan(expected)));
  }
}

// Each pair on its shared rows keeps the floor or is listed, and passes the masked product.
void check_gaps(const Tier& tier, i64 d, i64 n, u32 one_in) {
  Data<float> data(Type::f32, d, n);
  const i64 k = d / one_in, stride = (n + 15) / 16 * 16, bytes = (d + 63) / 64 * 8;
  for (i64 c = 0; c < n; ++c)
    for (i64 step = 0, first = rng() % one_in; step < k; ++step)
      data.values[(first + step * one_in) * n + c] = NAN;
  vector<i32> rows(n * k), numbers(n);
  vector<i64> counts(n), starts(n + 1);
  tier.list_gaps(data.table, rows.data(), counts.data());
  std::iota(numbers.begin(), numbers.end(), 0);
  std::partial_sum(counts.begin(), counts.end(), starts.begin() + 1);
  const SharedRows rule{0.7f, 0, true, 3};
  const GapLists queries{numbers.data(), rows.data(), starts.data(), n};
  const Pairs lost = collect(
      1 << 21, [&](Output& out) { tier.find_losses(data.table, nullptr, queries, rule, 0.62f, 0, out); });

  vector<float> z(d * stride), product(stride * stride);
  vector<Moments> moments(n);
  vector<u8> bits(n * bytes);
  tier.standardise(data.table, moments.data(), false, {z.data(), 0, d, stride});
  for (i64 r = 0; r < d; ++r)
    for (i64 e = 0; e < stride * stride; ++e)
      product[e] += z[r * stride + e / stride] * z[r * stride + e % stride];
  const Units units{z.data(), d, n, stride, moments.data()};
  tier.gap_bits(units, bits.data(), bytes);
  const Patterns patterns{bits.data(), numbers.data(), n, bytes};
  const Pairs masked = collect(n * n, [&](Output& out) {
    tier.screen_shared({units, units}, {patterns, patterns}, product.data(), rule, 1e-3f, true,
                       out);
  });
  const Checked checked(tier, data.table);
  for (i32 i = 0; i < n; ++i)
    for (i32 j = i + 1; j < n; ++j) {
      const double size = std::abs(checked.r[i * n + j]);
      EXPECT(masked.count({i, j}) ? size > 0.68 : size < 0.7);
      EXPECT(size < 0.7 || std::abs(product[i * stride + j]) >= 0.62 || lost.count({i, j}) ||
             lost.count({j, i}));
    }
}

// Kendall's tau and bicor; and equal weights or an intercept alone, which must change nothing.
void check_measures(const Tier& tier, i64 d) {
  const i64 n = 7, padded = (d + 63) / 64 * 64;
  Data<float> data(Type::f32, d, n);
  for (i64 k = 0; k < d * n; k += 11) data.values[k] = NAN;
  for (i64 k = 0; k < d * n; ++k)
    if (k % n < 4) data.values[k] = std::fmod(data.values[k], k % n < 2 ? 3.0f : 8.0f);
  vector<float> levels(d * n);
  EXPECT(tier.rank_dense(data.table, true, false, levels.data()));
  Table ranked = data.table;
  ranked.data = reinterpret_cast<char*>(levels.data()), ranked.row_stride = 4,
  ranked.column_stride = 4 * d;
  const Checked tau(tier, ranked,
                    [&](auto& job, auto... out) { tier.correlate_kendall(job, false, out...); });
  for (i64 k = 0; k < n * n; ++k) {
    double xy = 0, xx = 0, yy = 0;
    for (i64 e = 0; e < d * d; ++e) {
      auto step = [&](i64 c) { return data.values[e / d * n + c] - data.values[e % d * n + c]; };
      const float x = step(k / n), y = step(k % n);
      if (x == x && y == y) xy += (x * y > 0) - (x * y < 0), xx += x != 0, yy += y != 0;
    }
    EXPECT(std::abs(tau.r[k] - xy / std::sqrt(xx * yy)) < 1e-12);
  }

  const Checked damped(tier, data.table, tier.correlate_bicor);
  for (i64 c = 0; c < n; ++c) EXPECT(std::abs(damped.r[c * n + c] - 1) < 1e-12);

  vector<double> ones(padded), basis(padded), totals(n * n), centred(d * n);
  vector<i64> order(d);
  vector<OwnFit> own(n);
  vector<SharedFit> fits(n * n);
  const vector<double> epsilons(2 * n * n);
  std::fill_n(ones.begin(), d, 1), std::fill_n(basis.begin(), d, 1 / std::sqrt(double(d)));
  std::iota(order.begin(), order.end(), 0);
  for (const bool ranks : {false, true}) {
    const Weighting weighting{ones.data(), order.data(), true, ranks};
    const Table& table = ranks ? ranked : data.table;
    const Checked plain =
        ranks ? Checked(tier, table, tier.correlate_levels) : Checked(tier, table);
    const Checked weighed(tier, table, [&](auto& job, double* r, i64* shared) {
      tier.correlate_weighted(job, weighting, r, totals.data(), shared);
    });
    for (i64 k = 0; k < n * n; ++k) EXPECT(std::abs(weighed.r[k] - plain.r[k]) < 1e-12);
    const Adjustment intercept{weighting, ones.data(), {basis.data(), nullptr, 1}, {}};
    const Checked partial(tier, table, [&](auto& job, double*, i64*) {
      tier.correlate_partial(job, intercept, epsilons.data(), fits.data());
    });
    for (i64 k = 0; k < n * n; ++k) EXPECT(std::abs(fits[k].r - plain.r[k]) < 1e-12);
    EXPECT(tier.survey_fits(table, intercept, epsilons.data(), own.data()) && own[0].remains);
    EXPECT(tier.adjust(table, intercept, true, centred.data()));
    double sum = 0;
    for (const double x : centred) sum += x == x ? x : 0;
    EXPECT(std::abs(sum) < 1e-9);
  }
}

// The sparse product on full columns, and packed dosages.
void check_screens(const Tier& tier) {
  const i64 d = 70, n = 9;
  Data<float> data(Type::f32, d, n);
  vector<i64> by_column{0}, by_row{0}, starts(n), ends(n, n);
  vector<i32> rows, columns;
  vector<float> down, across;
  for (i64 k = 0; k < d * n; ++k) {
    rows.push_back(i32(k % d)), down.push_back(float(data.units[k / d][k % d]));
    columns.push_back(i32(k % n)), across.push_back(float(data.units[k % n][k / n]));
    if (k % d == d - 1) by_column.push_back(k + 1);
    if (k % n == n - 1) by_row.push_back(k + 1);
  }
  const vector<double> offsets(n);
  const SparseProduct job{{by_column.data(), rows.data(), down.data(), n},
                          {by_row.data(), columns.data(), across.data(), d},
                          offsets.data(),
                          offsets.data(),
                          n,
                          0.7,
                          true};
  const Pairs sparse = collect(n * n, [&](Output& out) { tier.screen_sparse(job, 0, n, out); });

  for (float& x : data.values) x = std::fmod(x, 3.0f);
  data.values[5] = NAN;
  vector<u64> bits(6 * n);
  vector<u8> fits(n);
  tier.pack_dosages(data.table, bits.data(), fits.data());
  const Dosages packed{bits.data(), fits.data(), n, 6};
  std::iota(starts.begin(), starts.end(), 1);
  const Pairs band = collect(n * n, [&](Output& out) {
    tier.screen_dosages(packed, packed, starts.data(), ends.data(), 0.7, out);
  });
  const Checked checked(tier, data.table);
  for (i32 i = 0; i < n; ++i)
    for (i32 j = i + 1; j < n; ++j) {
      EXPECT(bool(sparse.count({i, j})) == (std::abs(data.r(i, j)) >= 0.7));
      EXPECT(bool(band.count({i, j})) == (std::abs(checked.r[i * n + j]) >= 0.7));
    }
}

vector<double> rotated(const vector<double>& x, const float* diagonal) {
  vector<double> y(x.size());
  for (unsigned i = 0; i < x.size(); ++i)
    for (unsigned k = 0; k < x.size(); ++k)
      y[i] += (__builtin_parity(i & k) ? -1 : 1) * diagonal[k] * x[k];
  return y;
}

void check_sketches(const Tier& tier, i64 probes) {
  const i64 d = 300, n = 613, planes = 512, first_sign = probes / 4 + 1, stride = first_sign + 8;
  const Data<float> data(Type::f32, d, n);
  vector<float> diagonals(6 * 256);
  for (float& x : diagonals) x = rng() % 2 ? 0.0625f : -0.0625f;
  const Hyperplanes h{planes, 256, diagonals.data(), nullptr, probes, 256, 0.03f};
  vector<u64> words(n * stride), sparse_words(stride);
  tier.sketch(data.table, h, words.data(), stride);
  digest(words);
  auto bit = [&](i64 c, i64 k) {
    return int(words[c * stride + first_sign + k / 64] >> k % 64 & 1);
  };

  vector<float> last;
  vector<i32> row_numbers;
  for (i32 r = 0; r < d; ++r)
    if (const float x = data.values[r * n + n - 1]) last.push_back(x), row_numbers.push_back(r);
  const i64 range[] = {0, i64(last.size())};
  tier.sketch_sparse({reinterpret_cast<const char*>(last.data()), Type::f32, row_numbers.data(),
                      range, d, 1, true},
                     h, sparse_words.data(), stride);
  vector<double> z = data.units[n - 1], sum(256);
  z.resize(512);
  for (int slice = 0; slice < 2; ++slice) {
    vector<double> part(z.begin() + 256 * slice, z.begin() + 256 * slice + 256);
    part = rotated(rotated(part, &diagonals[512 * slice]), &diagonals[512 * slice + 256]);
    for (int k = 0; k < 256; ++k) sum[k] += part[k];
  }
  for (i64 k = 0; k < planes; ++k) {
    if (k % 256 == 0) sum = rotated(sum, &diagonals[1024 + k]);
    if (std::abs(sum[k % 256]) < 1e-6) continue;
    EXPECT(bit(n - 1, k) == (sum[k % 256] < 0));
    EXPECT(int(sparse_words[first_sign + k / 64] >> k % 64 & 1) == bit(n - 1, k));
  }

  const Sketches sketches{words.data(), stride, first_sign};
  const BitFilter filter{{4, 8}, {80, 140}};
  const Keys keys{315, 3, 1};
  auto within = [&](i32 i, i32 j, i64 first, i64 count, i64 allowed) {
    i64 distance = 0;
    for (i64 k = first; k < first + count; ++k) distance += bit(i, k) != bit(j, k);
    return std::min(distance, count - distance) <= allowed;
  };
  vector<i32> members(n), order(n), cutoffs(probes + 1), marks{0, 0};
  vector<i64> starts(5);
  std::iota(members.begin(), members.end(), 0);
  for (i32 k = 0; k <= probes; ++k) cutoffs[k] = k / 8;
  Pairs filtered, scanned;
  for (i32 i = 0; i < n; ++i)
    for (i32 j = i + 1; j < n; ++j) {
      if (!within(i, j, 0, 256, 80) || !within(i, j, 0, 512, 140)) continue;
      filtered.emplace(i, j);
      i64 real = 0, differ = 0;
      for (i64 p = 0; p < probes; ++p)
        if (const i64 k = (words[i * stride + p / 4] >> p % 4 * 16 & 0xffff) / 8; k < 256)
          ++real, differ += bit(i, k) != bit(j, k);
      if (std::min(differ, real - differ) <= real / 8 && within(i, j, 318, 3, 0) &&
          !within(i, j, 315, 3, 0))
        scanned.emplace(i, j);
    }
  tier.bucket(sketches, keys, members.data(), n, order.data(), starts.data());
  const Scan scan{sketches, sketches, order.data(), order.data(), starts.data(),  starts.data(),
                  4,        true,     probes,       256,          cutoffs.data(), filter,
                  keys,     0};
  EXPECT(!scanned.empty() &&
         scanned == collect(2 * kScanRoom, [&](Output& out) { tier.scan(scan, out); }));
  const Blocks all{sketches, members.data(), 1, n};
  const Listing listing{all, all, marks.data(), 1, true, filter, 0};
  EXPECT(filtered == collect(n * n, [&](Output& out) { tier.list_blocks(listing, out); }));
}

// Many tall columns take one pass, and one alone takes two.
void check_tall_sketches(const Tier& tier) {
  const i64 d = 8300, n = 70, words = 4, slices = d / 256 + 1;
  const Data<float> data(Type::f32, d, n);
  vector<float> diagonals((2 * slices + 1) * 256);
  for (float& x : diagonals) x = rng() % 2 ? 0.0625f : -0.0625f;
  const Hyperplanes h{64 * words, 256, diagonals.data(), nullptr, 0, 0, 0};
  vector<u64> together(n * words), alone(words);
  tier.sketch(data.table, h, together.data(), words);
  digest(together);
  Table last = data.table;
  last.columns += n - 1, last.n = 1;
  tier.sketch(last, h, alone.data(), words);
  EXPECT(std::equal(alone.begin(), alone.end(), together.end() - words));
}

void check_detection(const Tier& tier, i64 size, bool uniform) {
  const i64 n_blocks = 19, side = 20, s = side * side, groups = (size + 31) / 32;
  vector<u64> bits(n_blocks * size - 1);
  vector<i32> members(n_blocks * size, -1), tuples(2 * s);
  vector<u8> negated(members.size());
  for (u64& word : bits) word = u64(rng()) << 32, word |= rng();
  for (u8& sign : negated) sign = rng() % 2;
  std::iota(members.begin(), members.end() - 1, 0);
  for (i64 e = 0; e < s; ++e) {
    tuples[2 * e] = i32(uniform ? rng() % 40 : e / side);
    tuples[2 * e + 1] = i32(uniform ? rng() % 40 : side + e % side);
  }
  vector<u32> words(2 * groups * 42 * 16);
  tier.gather_blocks({{bits.data(), 1, 0}, members.data(), n_blocks, size}, negated.data(), 8, 40,
                     1, 2, words.data());
  vector<i8> narrow(32 * s);
  vector<i32> wide(32 * s), expected(32 * s), product(32 * 32);
  Compression job{words.data(), 2, groups, 40, side, uniform ? tuples.data() : nullptr, 2, 0, s,
                  false};
  tier.compress(job, narrow.data());
  job.wide = true;
  tier.compress(job, wide.data());
  for (i64 e = 0; e < s; ++e) {
    for (i64 c = 0; c < i64(bits.size()); ++c)
      expected[c / size * s + e] +=
          (negated[c] ^ bits[c] >> (8 + tuples[2 * e]) ^ bits[c] >> (8 + tuples[2 * e + 1])) & 1
              ? -1
              : 1;
    for (i64 b = 0; b < 32; ++b) {
      const i64 at = b / 16 * 16 * s + e / 4 * 64 + b % 16 * 4 + e % 4;
      EXPECT(narrow[at] == expected[b * s + e] && wide[at] == narrow[at]);
    }
  }
  tier.multiply({narrow.data(), 32, s}, {narrow.data(), 32, s}, false, product.data());
  for (i64 k = 0; k < 32 * 32; ++k) {
    const i32 *a = &expected[k / 32 * s], *b = &expected[k % 32 * s];
    EXPECT(product[k] == std::inner_product(a, a + s, b, 0));
  }
}

}  // namespace

int main() {
  u64 first_bits = 0;
  for (const char* name : {"portable", "avx2", "avx512", "avx512_vnni", "neon", "neon_dot"}) {
    const Tier* tier = find_tier(name);
    if (!tier) continue;
    rng.seed(0), bits_seen = 1;
    check_columns<u8>(*tier, Type::u8, 3, 1);
    check_columns<std::int16_t>(*tier, Type::i16, 61, 75);
    check_columns<i64>(*tier, Type::i64, 33, 17);
    check_columns<float>(*tier, Type::f32, 10, 331);
    check_columns<double>(*tier, Type::f64, 4203, 19);
    check_columns<std::int16_t>(*tier, Type::i16, 4203, 19);
    check_long_ranks<float>(*tier, Type::f32, 901), check_long_ranks<double>(*tier, Type::f64, 99);
    check_axes(*tier, 61, 1100), check_axes(*tier, 300, 37);
    for (int bits : {1, 2, 3})
      check_lookups(*tier, 61, 1100, bits), check_lookups(*tier, 270, 37, bits);
    check_ranks(*tier), check_measures(*tier, 61), check_measures(*tier, 130), check_screens(*tier);
    check_gaps(*tier, 61, 530, 15), check_gaps(*tier, 700, 37, 5);
    for (i64 probes : {24, 96, 256}) check_sketches(*tier, probes);
    check_tall_sketches(*tier);
    for (i64 size : {3, 37})
      for (bool uniform : {false, true}) check_detection(*tier, size, uniform);
    std::printf("%s: all kernels agree, with the bits %016llx\n", name,
                (unsigned long long)bits_seen);
    first_bits = first_bits ? first_bits : bits_seen;
    EXPECT(bits_seen == first_bits);
  }
}
