// Which tiers this CPU can run. Compiled without any instruction-set flag.
#include <cstring>

#include "arguments.hpp"

#if defined(ARM_TIERS) && defined(_WIN32)
#include <windows.h>
#elif defined(ARM_TIERS) && defined(__APPLE__)
#include <sys/sysctl.h>
#elif defined(ARM_TIERS) && defined(__linux__)
#include <sys/auxv.h>
#elif defined(AMX_TIER)
#include <sys/syscall.h>
#include <unistd.h>
#endif

namespace kernels {

extern const Kernel portable[], avx2[], avx512[], avx512_vnni[], avx512_amx[], neon[], neon_dot[];

namespace {

struct Choice {
  const char* name;
  const Kernel* tier;
  bool runs;
};

#ifdef X86_TIERS
// Asks the CPU itself: __builtin_cpu_supports needs a runtime library that Windows lacks.
struct Leaf {
  u32 a, b, c, d;

  explicit Leaf(u32 number) {
    asm("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "a"(number), "c"(0));
  }
};

constexpr u32 kPopcnt = 1 << 23, kXsave = 1 << 27, kAvx = 1 << 28, kF16c = 1 << 29;  // leaf 1, c
constexpr u32 kBmi = 1 << 3, kAvx2 = 1 << 5, kBmi2 = 1 << 8;                         // leaf 7, b
constexpr u32 kF = 1 << 16, kDq = 1 << 17, kBw = 1 << 30, kVl = 1u << 31;            // leaf 7, b
constexpr u32 kVnni = 1 << 11;                                                       // leaf 7, c
constexpr u32 kYmmState = 0x06, kZmmState = 0xe6;  // registers that the system must save

bool has_all(u32 word, u32 bits) { return (word & bits) == bits; }

// 0 for none, and then AVX2, AVX-512, and AVX-512 with VNNI.
int x86_level() {
  if (Leaf(0).a < 7 || !has_all(Leaf(1).c, kPopcnt | kXsave | kAvx | kF16c)) return 0;
  u32 saved, high;
  asm volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
  const Leaf extended(7);
  if (!has_all(saved, kYmmState) || !has_all(extended.b, kBmi | kAvx2 | kBmi2)) return 0;
  if (!has_all(saved, kZmmState) || !has_all(extended.b, kF | kDq | kBw | kVl)) return 1;
  return has_all(extended.c, kVnni) ? 3 : 2;
}
#endif

#ifdef AMX_TIER
// Linux lets a process use the matrix registers once it has asked, and refuses if it cannot save
// them. The permission holds for all threads, and in forked children.
bool may_use_amx() {
  constexpr u32 kAmxInt8 = 3 << 24;  // leaf 7, d
  constexpr int kRequestPermission = 0x1023, kTileData = 18;
  return x86_level() >= 3 && has_all(Leaf(7).d, kAmxInt8) &&
         !syscall(SYS_arch_prctl, kRequestPermission, kTileData);
}
#endif

#ifdef ARM_TIERS
bool has_dot_product() {
#if defined(_WIN32)
  constexpr DWORD kDotProduct = 43;  // PF_ARM_V82_DP_INSTRUCTIONS_AVAILABLE
  return IsProcessorFeaturePresent(kDotProduct);
#elif defined(__APPLE__)
  int value = 0;
  size_t size = sizeof value;
  return !sysctlbyname("hw.optional.arm.FEAT_DotProd", &value, &size, nullptr, 0) && value;
#elif defined(__linux__)
  constexpr unsigned long kDotProduct = 1 << 20;  // HWCAP_ASIMDDP
  return getauxval(AT_HWCAP) & kDotProduct;
#else
  return false;
#endif
}
#endif

}  // namespace

const Kernel* find_tier(const char* name) {
#ifdef AMX_TIER
  if (!std::strcmp(name, "avx512_amx")) return may_use_amx() ? avx512_amx : nullptr;
#endif
  static const Choice choices[] = {
      {"portable", portable, true},
#ifdef X86_TIERS
      {"avx2", avx2, x86_level() >= 1},
      {"avx512", avx512, x86_level() >= 2},
      {"avx512_vnni", avx512_vnni, x86_level() >= 3},
#endif
#ifdef ARM_TIERS
      {"neon", neon, true},
      {"neon_dot", neon_dot, has_dot_product()},
#endif
  };
  for (const Choice& choice : choices)
    if (choice.runs && !std::strcmp(choice.name, name)) return choice.tier;
  return nullptr;
}

}  // namespace kernels
