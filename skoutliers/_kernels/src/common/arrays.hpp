// The parameters that a kernel may have, and how each is checked and made from an `Argument`.
//
// A parameter is a number, an array, or a struct whose first `kGiven` fields are such parameters.
// Python passes that as a tuple, or as its only field. Later fields follow from their initialisers.
#pragma once

#include <type_traits>
#include <utility>

#include "arguments.hpp"

#define REQUIRE(...)                      \
  if (!(__VA_ARGS__)) throw BadArgument { \
      #__VA_ARGS__                        \
    }

namespace kernels {
namespace {

constexpr i64 size_of(Type type) {
  return type < Type::f16 ? 1 << int(type) / 2 : 2 << (int(type) - int(Type::f16));
}

template <class T>
constexpr Type type_of() {
  if (std::is_floating_point_v<T>) return sizeof(T) == 4 ? Type::f32 : Type::f64;
  return Type(2 * __builtin_ctz(sizeof(T)) + std::is_unsigned_v<T>);
}

// Contiguous, and null if it is empty. A struct of `Cell`s takes up one more dimension of the
// caller's array, and `void` allows any type.
template <class T, int Dimensions>
struct Array {
  T* data;
  Type type;
  i64 shape[Dimensions];

  operator T*() const { return data; }

  static Array from(const Argument& given) {
    constexpr bool kIsRecord = std::is_class_v<T>;
    REQUIRE(given.kind == Kind::array && given.n == Dimensions + kIsRecord);
    REQUIRE(std::is_const_v<T> || given.writable);
    if constexpr (kIsRecord) {
      REQUIRE(given.type == type_of<typename T::Cell>());
      REQUIRE(given.shape[Dimensions] * size_of(given.type) == sizeof(T));
    } else if constexpr (!std::is_void_v<T>) {
      REQUIRE(given.type == type_of<T>());
    }
    i64 bytes = size_of(given.type);
    bool is_contiguous = true;
    for (i64 axis = given.n - 1; axis >= 0; bytes *= given.shape[axis--])
      is_contiguous &= given.shape[axis] == 1 || given.strides[axis] == bytes;
    REQUIRE(is_contiguous || bytes == 0);
    Array array{bytes ? reinterpret_cast<T*>(given.data) : nullptr, given.type, {}};
    for (int axis = 0; axis < Dimensions; ++axis) array.shape[axis] = given.shape[axis];
    return array;
  }
};

template <class T, int Dimensions = 1>
using In = Array<const T, Dimensions>;
template <class T, int Dimensions = 1>
using Out = Array<T, Dimensions>;

// Of any type and strides.
struct Matrix : Argument {
  static Matrix from(const Argument& given) {
    REQUIRE(given.kind == Kind::array && given.n == 2);
    return {given};
  }
};

// Any number of arrays of bytes.
struct ByteArrays {
  const Argument* items;
  i64 bytes;  // in all of them

  const char* operator[](i64 k) const { return items[k].data; }

  static ByteArrays from(const Argument& given) {
    REQUIRE(given.kind == Kind::tuple);
    i64 bytes = 0;
    for (i64 k = 0; k < given.n; ++k) bytes += In<u8>::from(given.items[k]).shape[0];
    return {given.items, bytes};
  }
};

// Candidate pairs. A kernel that runs out of room, or has run for a tenth of a second or so by its
// own count, stops and sets `next` to where it resumes.
struct Output {
  static constexpr int kGiven = 1;
  Out<i32, 2> pairs;
  i64 capacity = pairs.shape[0] * pairs.shape[1] / 2;
  i64 count = 0, next = -1, compared = 0, filtered = 0;
};

template <class T, class = void>
constexpr bool kIsStruct = false;
template <class T>
constexpr bool kIsStruct<T, std::void_t<decltype(T::kGiven)>> = true;

// Becomes whichever parameter or field it initialises.
struct Converter {
  const Argument& given;

  template <class T>
  operator T() const {
    if constexpr (std::is_arithmetic_v<T>) {
      constexpr bool kIsCount = std::is_integral_v<T> && !std::is_same_v<T, bool>;
      REQUIRE(given.kind == Kind::whole || (given.kind == Kind::real && !kIsCount));
      return kIsCount ? T(given.whole) : T(given.real);
    } else if constexpr (!kIsStruct<T>) {
      return T::from(given);
    } else if constexpr (T::kGiven == 1) {
      return T{*this};
    } else {
      REQUIRE(given.kind == Kind::tuple && given.n == T::kGiven);
      return fields<T>(std::make_index_sequence<T::kGiven>());
    }
  }

  template <class T, std::size_t... K>
  T fields(std::index_sequence<K...>) const {
    return T{Converter{given.items[K]}...};
  }
};

template <class R, class... P, std::size_t... K>
Result call_with(R (*kernel)(P...), const Argument& given, std::index_sequence<K...>) {
  REQUIRE(given.n == sizeof...(P));
  auto run = [&] { return kernel(Converter{given.items[K]}.operator std::decay_t<P>()...); };
  if constexpr (std::is_void_v<R>) {
    run();
    return {};
  } else if constexpr (std::is_same_v<R, Output>) {
    const Output out = run();
    return {4, {out.count, out.next, out.compared, out.filtered}};
  } else {
    return {1, {run()}};
  }
}

template <class R, class... P>
Result call(R (*kernel)(P...), const Argument& given) {
  return call_with(kernel, given, std::index_sequence_for<P...>());
}

}  // namespace
}  // namespace kernels
