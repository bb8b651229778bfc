// Runs one tier's kernels for remote.py, where Python cannot load them: under sanitizers, and for
// other systems. Each array gets exactly its own bytes, so that a sanitizer sees any step outside.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <new>
#include <vector>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "arguments.hpp"

using namespace kernels;

namespace {

void read_bytes(void* to, i64 n) {
  if (n && std::fread(to, n, 1, stdin) != 1) std::exit(0);
}

template <class T = i64>
T read_number() {
  T value;
  read_bytes(&value, sizeof value);
  return value;
}

void write_number(i64 value) { std::fwrite(&value, sizeof value, 1, stdout); }

struct Memory {
  explicit Memory(i64 n) : given(n), bytes(::operator new(n, std::align_val_t(64))) {
    read_bytes(given.data(), n);
    if (n) std::memcpy(bytes, given.data(), n);
  }
  ~Memory() { ::operator delete(bytes, std::align_val_t(64)); }

  void write_if_changed() const {
    const bool changed = !given.empty() && std::memcmp(bytes, given.data(), given.size());
    write_number(changed);
    if (changed) std::fwrite(bytes, given.size(), 1, stdout);
  }

  std::vector<char> given;
  void* bytes;
};

struct Request {
  std::deque<Memory> arrays;
  std::deque<std::vector<Argument>> tuples;

  Argument read() {
    Argument given{Kind(read_number())};
    if (given.kind == Kind::tuple) {
      std::vector<Argument>& items = tuples.emplace_back(given.n = read_number());
      for (Argument& item : items) item = read();
      given.items = items.data();
    } else if (given.kind == Kind::array) {
      given.type = Type(read_number());
      given.writable = read_number();
      given.n = read_number();
      read_bytes(given.shape, given.n * sizeof(i64));
      read_bytes(given.strides, given.n * sizeof(i64));
      const i64 first_cell = read_number();
      given.data = static_cast<char*>(arrays.emplace_back(read_number()).bytes) + first_cell;
    } else {
      given.whole = read_number();
      given.real = read_number<double>();
    }
    return given;
  }
};

}  // namespace

// Prints the kernels' names on one line, and then answers calls until its input ends.
int main(int, char** arguments) {
#ifdef _WIN32
  _setmode(0, _O_BINARY);
  _setmode(1, _O_BINARY);
#endif
  const Kernel* tier = find_tier(arguments[1]);
  for (const Kernel* kernel = tier; kernel && kernel->name; ++kernel)
    std::printf("%s ", kernel->name);
  std::printf("\n");
  while (!std::fflush(stdout)) {
    const Kernel& kernel = tier[read_number()];
    Request request;
    try {
      const Result result = kernel.call(request.read());
      write_number(result.n);
      for (int k = 0; k < result.n; ++k) write_number(result.numbers[k]);
      for (const Memory& array : request.arrays) array.write_if_changed();
    } catch (const BadArgument& bad) {
      write_number(-1);
      std::printf("%s\n", bad.requirement);
    }
  }
}
