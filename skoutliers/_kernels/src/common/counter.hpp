// A counter in every bit of a vector, with one vector for each binary digit.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

// Two vectors that take the same steps. Their instructions overlap, and share the scalar work.
struct Twice {
  U64 a, b;

  // GCC would copy the whole through memory.
  Twice() = default;
  INLINE Twice(U64 a, U64 b) : a(a), b(b) {}
  INLINE Twice(const Twice& other) : a(other.a), b(other.b) {}
  INLINE void operator=(const Twice& other) {
    a = other.a;
    b = other.b;
  }
};

INLINE Twice operator^(Twice x, Twice y) { return {x.a ^ y.a, x.b ^ y.b}; }
INLINE Twice operator&(Twice x, Twice y) { return {x.a & y.a, x.b & y.b}; }
INLINE Twice operator|(Twice x, Twice y) { return {x.a | y.a, x.b | y.b}; }
INLINE Twice operator~(Twice x) { return {~x.a, ~x.b}; }
INLINE void operator^=(Twice& x, Twice y) { x = x ^ y; }
INLINE Twice and_not(Twice x, Twice y) { return {and_not(x.a, y.a), and_not(x.b, y.b)}; }

INLINE void fill(U64& to, u64 word) { to = U64{} + word; }
INLINE void fill(Twice& to, u64 word) { to.a = to.b = U64{} + word; }

// Adding a vector of bits takes two instructions with AVX-512, and else four and a half. With
// FlipOdd, every second is negated.
template <int Digits, bool FlipOdd = false, class Bits = U64>
struct Counter {
  Bits digit[Digits];

  // Adds plane(k) for 2^Level values of k from `first`. Returns where the count wraps around.
  template <int Level, class Plane>
  INLINE Bits add(Plane plane, i64 first) {
    Bits carry = carry_of<Level>(plane, first);
    FOR_UNROLLED (int k = Level; k < Digits; ++k) {
      const Bits next = digit[k] & carry;
      digit[k] ^= carry;
      carry = next;
    }
    return carry;
  }

 private:
  // Adds them to the digits below that level only.
  template <int Level, class Plane>
  INLINE Bits carry_of(Plane plane, i64 first) {
    if constexpr (Level == 0) {
      return plane(first);
    } else {
#ifdef __AVX512BW__
      const Bits early = carry_of<Level - 1>(plane, first);
      const Bits late = carry_of<Level - 1>(plane, first + (1 << (Level - 1)));
      return add_bits<(FlipOdd && Level == 1)>(digit[Level - 1], early, late);
#else
      const Twins twins = twins_of<Level - 1>(plane, first);
      const Bits before = digit[Level - 1], differ = FlipOdd ? ~twins.parity : twins.parity;
      digit[Level - 1] ^= differ;
      return before ^ and_not(before ^ twins.first, differ);
#endif
    }
  }

  // Two bits of one weight. Without three-input logic, two full adders on this form take eight
  // instructions and not ten (Demenkov, Kojevnikov, Kulikov and Yaroslavtsev).
  struct Twins {
    Bits first, parity;  // set where they differ, or with FlipOdd where they are equal
  };

  // Adds 2^(Level + 1) planes to the digits below that level, which leaves two carries.
  template <int Level, class Plane>
  INLINE Twins twins_of(Plane plane, i64 first) {
    if constexpr (Level == 0) {
      const Bits a = plane(first), b = plane(first + 1);
      return {a, a ^ b};
    } else {
      Bits& sum = digit[Level - 1];
      const Twins a = twins_of<Level - 1>(plane, first);
      const Bits middle = sum ^ a.parity, of_a = a.first ^ sum;
      const Bits u = FlipOdd ? and_not(a.parity, of_a) : a.parity | of_a;
      const Twins b = twins_of<Level - 1>(plane, first + (1 << Level));
      const Bits of_b = b.first ^ middle;
      sum = middle ^ b.parity;
      return {u ^ middle, u ^ (FlipOdd ? and_not(b.parity, of_b) : and_not(of_b, b.parity))};
    }
  }
};

}  // namespace
}  // namespace kernels
