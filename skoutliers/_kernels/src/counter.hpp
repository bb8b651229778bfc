// A counter in every bit of a vector, with one vector for each binary digit.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

// Adding a vector of bits takes about two instructions. With FlipOdd, every second is negated.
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
      const U64 early = carry_of<Level - 1>(plane, first);
      const U64 late = carry_of<Level - 1>(plane, first + (1 << (Level - 1)));
      return add_bits < FlipOdd && Level == 1 > (digit[Level - 1], early, late);
    }
  }
};

}  // namespace
}  // namespace kernels
