// The inner loops of skoutliers, as plain structs and a table of functions for each
// instruction set. Nothing here knows of Python, threads or random numbers.
#pragma once

#include <cstdint>

namespace kernels {

using i8 = std::int8_t;
using u8 = std::uint8_t;
using i16 = std::int16_t;
using u16 = std::uint16_t;
using i32 = std::int32_t;
using u32 = std::uint32_t;
using i64 = std::int64_t;
using u64 = std::uint64_t;

enum class Type { i8, u8, i16, u16, i32, u32, i64, u64, f16, f32, f64 };

constexpr int size_of(Type type) {
  return type < Type::f16 ? 1 << int(type) / 2 : 2 << (int(type) - int(Type::f16));
}

// Chosen columns of a strided matrix, read in place.
struct Table {
  const char* data;
  Type type;
  i64 rows, row_stride, column_stride;  // strides in bytes
  const i64* columns;
  i64 n;
  bool centre;
};

// Chosen columns of a CSC matrix: column c has the entries [ranges[2c], ranges[2c + 1]).
struct SparseTable {
  const char* data;
  Type type;
  const i32* row_numbers;
  const i64* ranges;
  i64 rows, n;
  bool centre;
};

// What the survey finds among a column's values.
constexpr u8 kDiffers = 1, kNotZero = 2, kInfinite = 4;

// A standardised value is ((x - first present x) * scale - mean) * inverse_norm.
struct Moments {
  double scale, mean, inverse_norm, peak, present;
};

// Where standardised rows [first_row, first_row + rows) go, with -0 in the gaps. A row has
// `stride` floats, a multiple of 16, and the spare ones repeat the last column.
struct Floats {
  float* data;
  i64 first_row, rows, stride;
};

// A sketch is a row of words: `probes` / 4 words of probes and one word that counts the real
// ones (both absent without probes), then the sign bits, 1 for a negative projection.
struct Hyperplanes {
  i64 planes;              // a multiple of 64
  i64 size;                // of the Walsh-Hadamard transform: a power of two, at least 256
  const float* diagonals;  // two for each slice of `size` rows, then one for each `size` planes
  const i64* rows;         // if set, plane h is row rows[h] times diagonals[h] instead
  i64 probes, probe_planes;
  float strong;  // a probe is one of the first probe_planes with a projection larger than this
};

struct Sketches {
  const u64* data;
  i64 stride, first_sign;  // in words
};

// Two stages: a pair passes one when its first words[k] differ in at most cutoff[k] bits, or agree
// in at most that many.
struct BitFilter {
  i64 words[2], cutoff[2];
};

// Candidate pairs. A kernel that runs out of room, or has run for a tenth of a second or so by
// its own count, stops and sets `next` to where it resumes.
struct Output {
  i32* pairs;
  i64 capacity, count = 0, next = -1, compared = 0, filtered = 0;
};

// Table number t has the key bits [first_bit + t * bits, first_bit + (t + 1) * bits).
struct Keys {
  i64 first_bit, bits, table;
};

constexpr i64 kScanQueries = 2048, kScanRoom = kScanQueries * 512;

// Bucket b compares queries[query_starts[b] : query_starts[b + 1]] with the like range of targets.
struct Scan {
  Sketches left, right;
  const i32 *queries, *targets;
  const i64 *query_starts, *target_starts;
  i64 buckets;
  bool upper;  // both lists ascend, and only query < target counts
  i64 probes, probe_planes;
  const i32* cutoffs;  // mismatches allowed, by the number of real probes
  BitFilter filter;
  Keys keys;  // a pair that collides in an earlier table is left to that table
  i64 start;
};

// Rows of `size` members each, with -1 as padding.
struct Blocks {
  Sketches sketches;
  const i32* members;
  i64 n, size;
};

struct Listing {
  Blocks left, right;
  const i32* marks;  // pairs of block numbers
  i64 n_marks;
  bool same;  // one table: a block that meets itself gives each pair once
  BitFilter filter;
  i64 start;
};

// Small integers as [n / 16][depth / 4][16 columns][4 values]; n is a multiple of 32.
struct Packed {
  const i8* data;
  i64 n, depth;
};

// `count` entries of the compressed matrix, from `first`, for every block.
struct Compression {
  const u32* words;  // [blocks / 16][ceil(size / 32)][planes + 2][16], from `gather_blocks`
  i64 panels, groups, planes;
  i64 side;           // Cartesian sample: entry e joins planes e / side and side + e % side
  const i32* tuples;  // if set, a uniform sample: entry e joins tuples[e * power ...]
  i64 power, first, count;
  bool wide;  // write i32, not i8, in the layout of Packed
};

// With a `spread` of 0, values are rounded to the nearest step, and otherwise at random.
struct Rounding {
  i64 head;
  float spread;
  u32 seed;
};

// Line k of a sparse matrix has the entries [starts[k], starts[k + 1]), with ascending places.
struct SparseLines {
  const i64* starts;
  const i32* places;
  const float* values;
  i64 n;
};

// The correlation of two columns is their inner product less the product of their offsets.
struct SparseProduct {
  SparseLines left, right;  // by columns and by rows
  const double *left_offsets, *right_offsets;
  i64 n_right;
  double rho;
  bool upper;
};

constexpr i64 kBounds = 5;  // for each column and stage: see quantise.hpp

// Quantised columns, with bounds as [head or whole][kBounds][n]. A pair's threshold is raised by
// the smaller of its columns' `raises`.
struct Quantised {
  Packed values;
  const float *bounds, *raises;
};

// Orthonormal, as [rows][n]; n is a multiple of 8.
struct Axes {
  const float* basis;
  i64 n;
};

// Columns as their coordinates on a few axes, and as bytes: see axes.hpp. `padded` is a multiple
// of 64, and so is `depth`.
struct Projected {
  const i8* heads;      // [padded / 32][axes / 2][32 columns][2 values]
  const i16* limits;    // [start, tail, allowance, need][padded]
  const i8* bytes;      // [n][depth]
  const float* bounds;  // [n][kBounds], with the column's threshold in place of its tail
  const float* points;  // [n][8 coordinates, then the square of how far its partners can be]
  const float* boxes;   // [8 centres, 8 radii, that square][box_stride], 16 more than the groups
  i64 n, padded, axes, depth, box_stride;
};

constexpr int kRunCodes = 8;

// A random rotation. Each round has an order of the rows, and a factor of +-1/4 for each.
struct Rotation {
  const i32* orders;
  const float* signs;
  i64 rounds, depth;  // the depth is a multiple of 16, and at least 64
};

// Of a rotated unit column. The first three are its bounds in quantise.hpp.
struct CodedColumn {
  float step, error;
  u32 shifted_sum;
  float heaviest_run;    // the largest sum of its rounded values' sizes in a run of rows
  float along, squares;  // the product of its levels with itself unrounded, and with themselves
};

// Rotated columns: see coding.hpp.
struct Coded {
  const u64* codes;  // [n_runs][n]
  const i8* bytes;   // [n][depth, in whole steps of kRowStep]
  const CodedColumn* columns;
  i64 n, depth, n_runs;
  int bits;  // of a value
};

// How far a product may fall short of rho: that of the codes in standard deviations, and that of
// the bytes in steps. There is a random byte for each code.
struct LookupRule {
  float rho, deviations, spread;
  const u8* dithers;
};

// A chunk holds stored columns: a header for each, then their values in whole steps of rows.
constexpr i64 kHeaderBytes = 64, kRowStep = 64;

// The column at position p is number places[2p + 1] of chunk places[2p].
struct StoredColumns {
  const char* const* chunks;
  const i32* places;
};

// Listed pairs of stored columns. A code is the left position times 2^32, plus the right one.
struct ColumnPairs {
  StoredColumns left, right;
  i64 rows, bytes;  // bytes in all chunks
  const i64* codes;
  i64 n;
};

// Positive weights of at most 1. With `ranks`, columns come as the numbers of their levels.
struct Weighting {
  const double* weights;
  const i64* heaviest_first;  // all rows
  bool centre, ranks;
};

// A line of values for each. With `ranks` they number their levels, and are ranked on any subset.
struct Covariates {
  const double *values, *epsilons;  // the second are the relative steps of their dtypes
  i64 n;
  bool ranks;
};

// Orthonormal vectors that span the intercept and the covariates, among weighed rows. Rounding
// covariate c by one step can move vector i by noise[i * covariates + c].
struct Basis {
  const double *vectors, *noise;
  i64 rank;
};

// Rows are multiplied by the roots of their weights, and the columns then made orthogonal to the
// basis. Roots, vectors and covariates have zeros up to a whole step of rows.
struct Adjustment {
  Weighting weighting;
  const double* roots;
  Basis basis;
  Covariates covariates;
};

// Of a column on its own rows: whether a residual remains, the covariates' rank, and the leverage
// of its gaps, which regression.hpp defines.
struct OwnFit {
  double remains, rank, leverage;
};

// Of a pair on its shared rows.
struct SharedFit {
  double r, rows, weight, rank;
};

// Pairs with their correlations, none of them NaN, and their numbers of shared rows.
struct CheckedPairs {
  i64* codes;
  double* r;
  u32* shared;
  i64 n;
};

constexpr i64 kRanges = 256;  // that pairs are dealt out to, before each is sorted

// Unit columns as `standardise` writes them. If `moves` is set, it has for each column how far
// preparing it again, on the rows that it shares with a partner, can move it.
struct Units {
  const float* data;
  i64 rows, n, stride;
  const Moments* moments;
  const float* moves = nullptr;
};

// How a pair is correlated on its shared rows. If it is ranked again there, each row that it drops
// moves a column by at most `drift` in the root mean square, apart from a change of scale.
struct SharedRows {
  float rho, drift;
  bool centre;
  i64 min_periods;
};

// Column columns[k] has its gaps in rows[starts[k] : starts[k + 1]]. The most gaps come first.
struct GapLists {
  const i32 *columns, *rows;
  const i64* starts;
  i64 n;
};

// Column c has the gaps of pattern which[c]: a row of bits, one for each row of the table.
struct Patterns {
  const u8* bits;
  const i32* which;
  i64 n, bytes;
};

// Each column has `words`, which mean nothing unless it fits: see dosages.hpp.
struct Dosages {
  const u64* bits;
  const u8* fits;
  i64 n, words;
};

struct Tier {
  void (*survey)(const Table&, u8* flags, i64* gaps);
  void (*list_gaps)(const Table&, i32* rows, i64* counts);
  void (*moments)(const Table&, Moments*);
  void (*standardise)(const Table&, Moments*, bool known, const Floats&);
  void (*quantise)(const Table&, const Rounding&, i64 padded, i64 depth, i8* values, float* bounds);
  void (*sketch)(const Table&, const Hyperplanes&, u64* out, i64 stride);
  void (*sketch_sparse)(const SparseTable&, const Hyperplanes&, u64* out, i64 stride);
  void (*bucket)(const Sketches&, const Keys&, const i32* members, i64 n, i32* order, i64* starts);
  void (*scan)(const Scan&, Output&);
  void (*list_blocks)(const Listing&, Output&);
  void (*gather_blocks)(const Blocks&, const u8* negated, i64 first_plane, i64 planes, i64 factors,
                        i64 panels, u32* words);
  void (*compress)(const Compression&, void* out);
  void (*multiply)(const Packed&, const Packed&, bool upper, i32* accumulator);
  void (*screen)(const Quantised&, const Quantised&, i64 head, float rho, bool upper, Output&);
  double (*project)(const Table&, const Axes&, const Rounding&, i64 depth, float* coordinates,
                    i8* bytes, float* bounds);
  void (*screen_projected)(const Projected&, const Projected&, bool upper, Output&);
  void (*code_columns)(const Table&, const Rotation&, int bits, u32 seed, u64* codes, i8* bytes,
                       CodedColumn*);
  void (*screen_coded)(const Coded&, const Coded&, const LookupRule&, bool upper, Output&);
  void (*screen_sparse)(const SparseProduct&, i64 first, i64 end, Output&);
  void (*find_losses)(const Table&, const float* moves, const GapLists&, const SharedRows&,
                      float cutoff, i64 start, Output&);
  void (*screen_shared)(const Units (&)[2], const Patterns (&)[2], const float* product,
                        const SharedRows&, float error, bool upper, Output&);
  void (*pack_dosages)(const Table&, u64* bits, u8* fits);
  void (*screen_dosages)(const Dosages&, const Dosages&, const i64* starts, const i64* ends,
                         double rho, Output&);
  // These return the bytes written, or -1 if a double would round one of the values.
  i64 (*store_dense)(const Table&, char* chunk);
  i64 (*store_sparse)(const SparseTable&, char* chunk);
  bool (*rank_dense)(const Table&, bool levels, bool wide, void* out);
  bool (*rank_sparse)(const SparseTable&, bool levels, double* out);
  void (*correlate)(const ColumnPairs&, bool centre, double* r, i64* shared);
  void (*correlate_levels)(const ColumnPairs&, double* r, i64* shared);
  void (*correlate_kendall)(const ColumnPairs&, bool deviations, double* out, i64* shared);
  void (*correlate_weighted)(const ColumnPairs&, const Weighting&, double* r, double* weights,
                             i64* shared);
  void (*correlate_bicor)(const ColumnPairs&, double* r, i64* shared);
  void (*correlate_partial)(const ColumnPairs&, const Adjustment&, const double* epsilons,
                            SharedFit*);
  bool (*adjust)(const Table&, const Adjustment&, bool wide, void* out);
  bool (*survey_fits)(const Table&, const Adjustment&, const double* epsilons, OwnFit*);
  void (*gap_bits)(const Units&, u8* bits, i64 bytes);
  void (*encode_pairs)(const i32* pairs, i64 n, const i64* left, const i64* right, bool ordered,
                       i64* codes);
  void (*decode_pairs)(const i64* codes, i64 n, i64* pairs);
  void (*mark_columns)(const i64* codes, i64 n, u8* left, u8* right);
  void (*fill_quotas)(const i64* codes, const double* r, i64 n, bool both, i64* room,
                      double* weakest, u8* marks);
  void (*count_ranges)(const CheckedPairs& part, double high, double low, i64* counts);
  void (*deal_pairs)(const CheckedPairs& part, double high, double low, i64* places,
                     const CheckedPairs& out);
  void (*sort_pairs)(const CheckedPairs&, const i64* edges, i64 n_edges);
  void (*keep_greedily)(const i64* pairs, i64 n, const i32* ranks, i64 n_ranks, i64 n_protected,
                        u8* kept);
};

// "portable", "avx2", "avx512", "avx512_vnni", "neon" or "neon_dot". Null if this CPU or this build
// lacks it.
const Tier* find_tier(const char* name);

}  // namespace kernels
