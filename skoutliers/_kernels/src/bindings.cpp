// Python's view of a tier: a dict of functions, each of which releases the GIL while it runs.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <deque>
#include <string>
#include <vector>

#include "arguments.hpp"

namespace nb = nanobind;
using namespace kernels;

namespace {

Type type_of(nb::dlpack::dtype dtype) {
  using Code = nb::dlpack::dtype_code;
  const int size = __builtin_ctz(dtype.bits / 8);
  if (size <= 3 && Code(dtype.code) == Code::Int) return Type(2 * size);
  if (size <= 3 && Code(dtype.code) == Code::UInt) return Type(2 * size + 1);
  if (size <= 3 && Code(dtype.code) == Code::Float) return Type(int(Type::f16) + size - 1);
  throw BadArgument{"an array of integers, or of floats of up to 64 bits"};
}

// Describes Python's objects, and keeps what the descriptions point to.
class Describer {
 public:
  Argument describe(nb::handle object) {
    if (nb::isinstance<nb::tuple>(object) || nb::isinstance<nb::list>(object)) return tuple(object);
    if (nb::len(nb::getattr(object, "shape", nb::tuple()))) return array(object);
    Argument number{Kind::real};
    number.real = nb::cast<double>(nb::float_(object));
    if (nb::hasattr(object, "__index__") && nb::try_cast(object, number.whole))
      number.kind = Kind::whole;
    return number;
  }

 private:
  Argument tuple(nb::handle object) {
    std::vector<Argument>& items = tuples_.emplace_back();
    for (nb::handle item : object) items.push_back(describe(item));
    Argument tuple{Kind::tuple};
    tuple.items = items.data();
    tuple.n = i64(items.size());
    return tuple;
  }

  Argument array(nb::handle object) {
    auto& view = arrays_.emplace_back();
    if (!nb::try_cast(object, view, false) || view.ndim() > kMostDimensions)
      throw BadArgument{"an array of numbers, in at most four dimensions"};
    Argument array{Kind::array, (char*)view.data(), type_of(view.dtype())};
    array.writable = nb::cast<bool>(object.attr("flags").attr("writeable"));
    array.n = i64(view.ndim());
    for (i64 axis = 0; axis < array.n; ++axis) {
      array.shape[axis] = i64(view.shape(axis));
      array.strides[axis] = view.stride(axis) * i64(view.itemsize());
    }
    return array;
  }

  std::deque<std::vector<Argument>> tuples_;
  std::vector<nb::ndarray<nb::ro, nb::device::cpu>> arrays_;
};

nb::object call(const Kernel& kernel, const nb::args& arguments) try {
  Describer describer;
  const Argument tuple = describer.describe(arguments);
  Result result;
  {
    nb::gil_scoped_release released;
    result = kernel.call(tuple);
  }
  nb::list numbers;
  for (int k = 0; k < result.n; ++k) numbers.append(result.numbers[k]);
  return result.n == 1 ? nb::object(numbers[0]) : numbers;
} catch (const BadArgument& bad) {
  const std::string name = kernel.name;
  throw nb::type_error(("The kernel " + name + " requires " + bad.requirement).c_str());
}

nb::object open_tier(const char* name) {
  const Kernel* kernel = find_tier(name);
  if (!kernel) return nb::none();
  nb::dict tier;
  for (; kernel->name; ++kernel)
    tier[kernel->name] = nb::cpp_function([=](nb::args given) { return call(*kernel, given); });
  return tier;
}

}  // namespace

NB_MODULE(_native, m) { m.def("find_tier", open_tier); }
