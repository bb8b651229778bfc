// A counter in every bit of a vector, with one vector for each binary digit.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

// Adding a vector of bits takes two instructions with AVX-512, and else four and a half. With
// FlipOdd, every second is negated.
template <int Digits, bool FlipOdd = false>
struct Counter {
  U64 digit[Digits];

  // Adds plane(k) for 2^Level values of k from `first`. Returns where the count wraps around.
  template <int Level, class Plane>
  INLINE U64 add(Plane plane, i64 first) {
    U64 carry = carry_of<Level>(plane, first);
    FOR_UNROLLED (int k = Level; k < Digits; ++k) {
      const U64 next = digit[k] & carry;
      digit[k] ^= carry, carry = next;
    }
    return carry;
  }

 private:
  // Adds them to the digits below that level only.
  template <int Level, class Plane>
  INLINE U64 carry_of(Plane plane, i64 first) {
    if constexpr (Level == 0) {
      return plane(first);
    } else {
#ifdef __AVX512BW__
      const U64 early = carry_of<Level - 1>(plane, first);
      const U64 late = carry_of<Level - 1>(plane, first + (1 << (Level - 1)));
      return add_bits<(FlipOdd && Level == 1)>(digit[Level - 1], early, late);
#else
      const Twins twins = twins_of<Level - 1>(plane, first);
      const U64 before = digit[Level - 1];
      digit[Level - 1] ^= ~twins.equal;
      return before ^ (twins.equal & (before ^ twins.first));
#endif
    }
  }

  // Two bits of one weight. Without three-input logic, two full adders on this form take eight
  // instructions and not ten (Demenkov, Kojevnikov, Kulikov and Yaroslavtsev).
  struct Twins {
    U64 first, equal;
  };

  // Adds 2^(Level + 1) planes to the digits below that level, which leaves two carries.
  template <int Level, class Plane>
  INLINE Twins twins_of(Plane plane, i64 first) {
    if constexpr (Level == 0) {
      const U64 a = plane(first), b = plane(first + 1);
      return {a, FlipOdd ? a ^ b : ~(a ^ b)};
    } else {
      U64& sum = digit[Level - 1];
      const Twins a = twins_of<Level - 1>(plane, first);
      const U64 not_sum = sum ^ a.equal, u = and_not(a.equal, a.first ^ sum);
      const Twins b = twins_of<Level - 1>(plane, first + (1 << Level));
      sum = not_sum ^ b.equal;
      return {u ^ not_sum, u ^ and_not(b.equal, b.first ^ not_sum)};
    }
  }
};

}  // namespace
}  // namespace kernels
