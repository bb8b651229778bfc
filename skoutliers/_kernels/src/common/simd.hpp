// Vectors of the tier's own width, and the few operations that differ between instruction sets.
#pragma once

#include <cstring>
#include <new>

#include "arrays.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#elif defined(NEON_TIER)
#include <arm_neon.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define FOR_UNROLLED _Pragma("GCC unroll 16") for
// GCC vectorises a short loop better than it does the unrolled copies.
#define FOR_LANES _Pragma("GCC unroll 1") for

namespace kernels {
namespace {

#if defined(__AVX512BW__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif
#if defined(__AVX512BW__) || defined(NEON_TIER)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif
constexpr int kLanes = kBytes / 4;  // 32-bit lanes
constexpr int kShorts = kBytes / 2, kDoubles = kBytes / 8;
constexpr int kPanel = 16;                 // columns that travel together
constexpr int kVectors = kPanel / kLanes;  // in a row of a panel of floats
constexpr i64 kRowStep = 64;  // a contiguous column is padded to a multiple of so many rows

constexpr float kRounder = 0x1.8p23f;  // a sum with it ends in the bits of a whole number

constexpr i64 kCached = 400 * 1024;  // bytes that stay in any second-level cache

using F32 = float __attribute__((vector_size(kBytes)));
using F64 = double __attribute__((vector_size(kBytes)));
using U8 = u8 __attribute__((vector_size(kBytes)));
using I8 = i8 __attribute__((vector_size(kBytes)));
using I16 = i16 __attribute__((vector_size(kBytes)));
using U16 = u16 __attribute__((vector_size(kBytes)));
using I64 = i64 __attribute__((vector_size(kBytes)));
using I32 = i32 __attribute__((vector_size(kBytes)));
using U32 = u32 __attribute__((vector_size(kBytes)));
using U64 = u64 __attribute__((vector_size(kBytes)));
template <class Real>
using VectorOf = std::conditional_t<sizeof(Real) == 4, F32, F64>;

template <class T>
INLINE T load(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
INLINE void store(void* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

template <class T>
INLINE T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
INLINE T larger(T a, T b) {
  return a > b ? a : b;
}

// The same, where GCC would compare and blend.
#if defined(__AVX512BW__)
INLINE F32 smaller(F32 a, F32 b) { return _mm512_min_ps(a, b); }
INLINE F32 larger(F32 a, F32 b) { return _mm512_max_ps(a, b); }
INLINE F64 smaller(F64 a, F64 b) { return _mm512_min_pd(a, b); }
INLINE F64 larger(F64 a, F64 b) { return _mm512_max_pd(a, b); }
#elif defined(__AVX2__)
INLINE F32 smaller(F32 a, F32 b) { return _mm256_min_ps(a, b); }
INLINE F32 larger(F32 a, F32 b) { return _mm256_max_ps(a, b); }
INLINE F64 smaller(F64 a, F64 b) { return _mm256_min_pd(a, b); }
INLINE F64 larger(F64 a, F64 b) { return _mm256_max_pd(a, b); }
#endif

INLINE F32 root(F32 x) {
#if defined(__AVX512BW__)
  return _mm512_sqrt_ps(x);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(x);
#else
  return F32{__builtin_sqrtf(x[0]), __builtin_sqrtf(x[1]), __builtin_sqrtf(x[2]),
             __builtin_sqrtf(x[3])};
#endif
}

// The place of the lowest set bit, and any number if there is none.
INLINE int lowest_bit(u64 bits) {
#ifdef __BMI__
  return int(_tzcnt_u64(bits));
#else
  return __builtin_ctzll(bits | u64(1) << 63);
#endif
}

INLINE i64 ceil_div(i64 a, i64 b) { return (a + b - 1) / b; }

INLINE i64 padded_rows(i64 rows) { return ceil_div(rows, kRowStep) * kRowStep; }

INLINE void emit(Output& out, i64 i, i64 j) {
  out.pairs[2 * out.count] = i32(i);
  out.pairs[2 * out.count + 1] = i32(j);
  ++out.count;
}

// A power of two that brings `size` near 1, as far as the range of a double allows.
INLINE double unit_scale(double size) {
  int exponent = 0;
  __builtin_frexp(size, &exponent);
  return __builtin_ldexp(1.0, smaller(1022, larger(-1000, -exponent)));
}

// Uninitialised scratch memory on a cache-line boundary.
template <class T>
class Buffer {
 public:
  explicit Buffer(i64 n)
      : data_(static_cast<T*>(::operator new(n * sizeof(T), std::align_val_t(64)))) {}
  Buffer(const Buffer&) = delete;
  ~Buffer() { ::operator delete(data_, std::align_val_t(64)); }
  operator T*() const { return data_; }

 private:
  T* data_;
};

// a & ~b, in a form that GCC does not rewrite into more instructions.
INLINE U64 and_not(U64 a, U64 b) {
#if defined(__AVX2__) && !defined(__AVX512BW__)
  return U64(_mm256_andnot_si256(__m256i(b), __m256i(a)));
#else
  return a & ~b;
#endif
}

#ifdef __AVX512BW__
// A full adder in every bit: adds b and c (or ~c) to `sum`, and returns the carry.
template <bool Flip = false>
INLINE U64 add_bits(U64& sum, U64 b, U64 c) {
  // The carry is taken from the new sum, so that neither instruction needs a register copy.
  sum = U64(_mm512_ternarylogic_epi64(__m512i(sum), __m512i(b), __m512i(c), Flip ? 0x69 : 0x96));
  return U64(_mm512_ternarylogic_epi64(__m512i(b), __m512i(c), __m512i(sum), Flip ? 0x71 : 0xd4));
}
#endif

INLINE bool any(U64 v) {
#if defined(__AVX512BW__)
  return _mm512_test_epi64_mask(__m512i(v), __m512i(v));
#elif defined(__AVX2__)
  return !_mm256_testz_si256(__m256i(v), __m256i(v));
#else
  return v[0] | v[1];
#endif
}

// One bit for each word that is not 0.
INLINE u32 nonzero_words(U64 v) {
#if defined(__AVX512BW__)
  return _mm512_test_epi64_mask(__m512i(v), __m512i(v));
#elif defined(__AVX2__)
  return _mm256_movemask_pd(__m256d(v != 0));
#else
  return (v[0] != 0) | (v[1] != 0) << 1;
#endif
}

// One bit for each lane whose sign bit is clear.
INLINE u32 clear_signs(U32 v) {
#if defined(__AVX512BW__)
  return _mm512_movepi32_mask(__m512i(~v));
#elif defined(__AVX2__)
  return _mm256_movemask_ps(__m256(~v));
#elif defined(NEON_TIER)
  return vaddvq_u32(uint32x4_t(U32(I32(v) >= 0) & U32{1, 2, 4, 8}));
#else
  return (v[0] >> 31 | v[1] >> 31 << 1 | v[2] >> 31 << 2 | v[3] >> 31 << 3) ^ 15;
#endif
}

INLINE u32 set_signs(U32 v) { return clear_signs(~v); }

// One bit for each negative byte.
INLINE u64 negative_bytes(I8 v) {
#if defined(__AVX512BW__)
  return _mm512_movepi8_mask(__m512i(v));
#elif defined(__AVX2__)
  return u32(_mm256_movemask_epi8(__m256i(v)));
#else
  const U64 bits = (U64(v) & 0x8080808080808080u) * 0x0002040810204081u >> 56;
  return bits[0] | bits[1] << 8;
#endif
}

// One bit for each lane in which a equals b.
INLINE u32 equal_lanes(F32 a, F32 b) {
#ifdef __AVX512BW__
  return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ);
#else
  return set_signs(U32(a == b));
#endif
}
INLINE u32 equal_lanes(F64 a, F64 b) {
#ifdef __AVX512BW__
  return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ);
#else
  return nonzero_words(U64(a == b));
#endif
}

// One bit for each negative lane of a, and then of b.
INLINE u64 negative_shorts(I16 a, I16 b) {
#if defined(__AVX512BW__)
  return _mm512_movepi16_mask(__m512i(a)) | u64(_mm512_movepi16_mask(__m512i(b))) << 32;
#elif defined(__AVX2__)
  const __m256i bytes = _mm256_packs_epi16(__m256i(a), __m256i(b));
  return u32(_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xd8)));
#else
  auto four_each = [](I16 v) { return (U64(v) & 0x8000800080008000u) * 0x0000200040008001u >> 60; };
  const U64 bits = four_each(a) | four_each(b) << 8;
  return bits[0] | bits[1] << 4;
#endif
}

// One bit for each eighth of the vector that is not 0.
INLINE u8 nonzero_eighths(U64 v) {
#if defined(__AVX512BW__)
  return _mm512_test_epi64_mask(__m512i(v), __m512i(v));
#elif defined(__AVX2__)
  return u8(~_mm256_movemask_ps(__m256(U32(v) == 0)));
#else
  return u8(negative_shorts(U16(v) != 0, I16{}));
#endif
}

// In each 16 bits, the dot product of two bytes of 0..127 and two signed bytes.
INLINE I16 dot2(U32 positive, U32 any_sign) {
#if defined(__AVX512BW__)
  return I16(_mm512_maddubs_epi16(__m512i(positive), __m512i(any_sign)));
#elif defined(__AVX2__)
  return I16(_mm256_maddubs_epi16(__m256i(positive), __m256i(any_sign)));
#elif defined(NEON_TIER)
  const int8x16_t a = int8x16_t(positive), b = int8x16_t(any_sign);
  return I16(vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b)));
#else
  const I16 even = (I16(positive) & 255) * (I16(U16(any_sign) << 8) >> 8);
  return even + (I16(positive) >> 8) * (I16(any_sign) >> 8);
#endif
}

// In each 16 bits, the sum of its two signed bytes.
INLINE U16 add_bytes(U32 bytes) { return U16(dot2(U32{} + 0x01010101u, bytes)); }

// In each lane, the sum of the products of its two signed halves.
INLINE I32 multiply_halves(I16 a, I16 b) {
#if defined(__AVX512BW__)
  return I32(_mm512_madd_epi16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return I32(_mm256_madd_epi16(__m256i(a), __m256i(b)));
#elif defined(NEON_TIER)
  const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
  return I32(vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y)));
#else
  return (I32(U32(a) << 16) >> 16) * (I32(U32(b) << 16) >> 16) + (I32(a) >> 16) * (I32(b) >> 16);
#endif
}

// Adds the same to `sum`.
INLINE I32 add_dot2(I32 sum, I16 a, I16 b) {
#ifdef __AVX512VNNI__
  return I32(_mm512_dpwssd_epi32(__m512i(sum), __m512i(a), __m512i(b)));
#else
  return I32(U32(sum) + U32(multiply_halves(a, b)));
#endif
}

// In each lane, the sum of its two signed halves.
INLINE U32 add_halves(I16 halves) { return U32(multiply_halves(halves, I16{} + 1)); }

// In each lane, adds the dot product of four bytes of 0..127 and four signed bytes.
INLINE U32 add_dot4(U32 sum, U32 positive, U32 any_sign) {
#ifdef __AVX512VNNI__
  return U32(_mm512_dpbusd_epi32(__m512i(sum), __m512i(positive), __m512i(any_sign)));
#elif defined(NEON_TIER) && defined(__ARM_FEATURE_DOTPROD)
  return U32(vdotq_s32(int32x4_t(sum), int8x16_t(positive), int8x16_t(any_sign)));
#else
  return sum + add_halves(dot2(positive, any_sign));
#endif
}

// Bytes that stop at 255.
INLINE U8 add_saturating(U8 a, U8 b) {
#if defined(__AVX512BW__)
  return U8(_mm512_adds_epu8(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return U8(_mm256_adds_epu8(__m256i(a), __m256i(b)));
#elif defined(NEON_TIER)
  return U8(vqaddq_u8(uint8x16_t(a), uint8x16_t(b)));
#else
  return a + smaller(b, ~a);
#endif
}

INLINE I16 load_shorts(const i16* from) { return load<I16>(from); }
INLINE I16 load_shorts(const i8* from) {
#if defined(__AVX512BW__)
  return I16(_mm512_cvtepi8_epi16(load<__m256i>(from)));
#elif defined(__AVX2__)
  return I16(_mm256_cvtepi8_epi16(load<__m128i>(from)));
#else
  using Narrow = i8 __attribute__((vector_size(kBytes / 2)));
  return __builtin_convertvector(load<Narrow>(from), I16);
#endif
}

INLINE F64 load_doubles(const double* from) { return load<F64>(from); }
INLINE F64 load_doubles(const float* from) {
#if defined(__AVX512BW__)
  return _mm512_cvtps_pd(load<__m256>(from));
#elif defined(__AVX2__)
  return _mm256_cvtps_pd(load<__m128>(from));
#elif defined(NEON_TIER)
  return F64(vcvt_f64_f32(load<float32x2_t>(from)));
#else
  return F64{load<float>(from), load<float>(from + 1)};
#endif
}
INLINE F64 load_doubles(const i8* from) {
#if defined(__AVX512BW__)
  return _mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(_mm_cvtsi64_si128(load<i64>(from))));
#elif defined(__AVX2__)
  return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(load<i32>(from))));
#else
  return F64{double(from[0]), double(from[1])};
#endif
}

// Takes the origins off the lanes in which neither is NaN, counts those, and clears the others.
INLINE int subtract_where_both(F64& a, double a_origin, F64& b, double b_origin) {
#if defined(__AVX512BW__)
  const __mmask8 both = _mm512_cmp_pd_mask(a, b, _CMP_ORD_Q);
  a = _mm512_maskz_sub_pd(both, a, _mm512_set1_pd(a_origin));
  b = _mm512_maskz_sub_pd(both, b, _mm512_set1_pd(b_origin));
  return __builtin_popcount(both);
#elif defined(__AVX2__)
  const __m256d both = _mm256_cmp_pd(a, b, _CMP_ORD_Q);
  {
    a = _mm256_and_pd(a - a_origin, both);
    b = _mm256_and_pd(b - b_origin, both);
  }
  return __builtin_popcount(_mm256_movemask_pd(both));
#else
  const I64 both = (a == a) & (b == b);
  {
    a = F64(I64(a - a_origin) & both);
    b = F64(I64(b - b_origin) & both);
  }
  return int(-both[0] - both[1]);
#endif
}

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, I32{__VA_ARGS__})
#endif

// The lanes of a and b in turn, from lane `At` of each.
template <int At>
INLINE F32 interleave(F32 a, F32 b) {
#define TWO(k) At + k, At + k + kLanes, At + k + 1, At + k + 1 + kLanes
#if defined(__AVX512BW__)
  return SHUFFLE(a, b, TWO(0), TWO(2), TWO(4), TWO(6));
#elif defined(__AVX2__)
  return SHUFFLE(a, b, TWO(0), TWO(2));  // not called, but Clang checks its type
#else
  return SHUFFLE(a, b, TWO(0));
#endif
#undef TWO
}

INLINE void transpose(F32 (&rows)[kLanes]) {
#if defined(__AVX2__) && !defined(__AVX512BW__)
  // Only the last round crosses the halves of a vector, which takes an instruction of its own.
  F32 twos[kLanes], fours[kLanes];
  FOR_UNROLLED (int r = 0; r < kLanes; r += 2) {
    twos[r] = _mm256_unpacklo_ps(rows[r], rows[r + 1]);
    twos[r + 1] = _mm256_unpackhi_ps(rows[r], rows[r + 1]);
  }
  FOR_UNROLLED (int r = 0; r < kLanes; r += 2) {
    const int from = r / 4 * 4 + r % 4 / 2;
    fours[r] = _mm256_shuffle_ps(twos[from], twos[from + 2], 0x44);
    fours[r + 1] = _mm256_shuffle_ps(twos[from], twos[from + 2], 0xee);
  }
  FOR_UNROLLED (int r = 0; r < 4; ++r) {
    rows[r] = _mm256_permute2f128_ps(fours[r], fours[r + 4], 0x20);
    rows[r + 4] = _mm256_permute2f128_ps(fours[r], fours[r + 4], 0x31);
  }
#else
  FOR_UNROLLED (int round = 1; round < kLanes; round *= 2) {
    F32 next[kLanes];
    FOR_UNROLLED (int r = 0; r < kLanes / 2; ++r) {
      next[2 * r] = interleave<0>(rows[r], rows[r + kLanes / 2]);
      next[2 * r + 1] = interleave<kLanes / 2>(rows[r], rows[r + kLanes / 2]);
    }
    FOR_UNROLLED (int r = 0; r < kLanes; ++r) rows[r] = next[r];
  }
#endif
}

// Keeps a value in a register, at this point: GCC otherwise reorders unrolled loops and spills.
template <class Vector>
INLINE void pin([[maybe_unused]] Vector& v) {
#ifdef __AVX2__
  asm volatile("" : "+v"(v));
#elif defined(NEON_TIER)
  asm volatile("" : "+w"(v));
#endif
}

// The set bits in each byte, which must be below 16.
INLINE U32 count_nibbles(U32 v) {
#ifdef __AVX2__
  const __m128i counts = _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
#endif
#if defined(__AVX512BW__)
  return U32(_mm512_shuffle_epi8(_mm512_broadcast_i32x4(counts), __m512i(v)));
#elif defined(__AVX2__)
  return U32(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(counts), __m256i(v)));
#elif defined(NEON_TIER)
  return U32(vcntq_u8(uint8x16_t(v)));
#else
  v -= (v >> 1) & 0x05050505u;
  return (v + (v >> 2 & 0x03030303u)) - (v & 0x0c0c0c0cu);
#endif
}

INLINE U32 count_in_bytes(U32 v) {
#ifdef NEON_TIER
  return U32(vcntq_u8(uint8x16_t(v)));
#else
  return count_nibbles(v & 0x0f0f0f0fu) + count_nibbles(v >> 4 & 0x0f0f0f0fu);
#endif
}

INLINE U32 count_bits(U32 v) { return add_dot4(U32{}, count_in_bytes(v), U32{} + 0x01010101u); }

INLINE u32 add_lanes(U32 lanes) {
  u32 sum = 0;
  FOR_LANES (int l = 0; l < kLanes; ++l) sum += lanes[l];
  return sum;
}

// The same for four vectors, which share the work.
INLINE void add_lanes(const U32 (&lanes)[4], u32* sums) {
#if defined(__AVX512BW__)
  auto merge = [](__m512i a, __m512i b) {
    return _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
  };
  const __m512i a = merge(__m512i(lanes[0]), __m512i(lanes[2]));
  const __m512i wide = merge(a, merge(__m512i(lanes[1]), __m512i(lanes[3])));
  const __m256i all =
      _mm256_add_epi32(_mm512_castsi512_si256(wide), _mm512_extracti64x4_epi64(wide, 1));
  store(sums, _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
#elif defined(__AVX2__)
  auto merge = [](__m256i a, __m256i b) {
    return _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
  };
  const __m256i a = merge(__m256i(lanes[0]), __m256i(lanes[2]));
  const __m256i all = merge(a, merge(__m256i(lanes[1]), __m256i(lanes[3])));
  store(sums, _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
#else
  FOR_UNROLLED (int k = 0; k < 4; ++k) sums[k] = add_lanes(lanes[k]);
#endif
}

}  // namespace
}  // namespace kernels
