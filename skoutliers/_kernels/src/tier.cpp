// One tier of kernels: the build compiles this file once for each instruction set.
//
// All of it has internal linkage and instantiates no standard function. Otherwise the linker could
// keep the AVX-512 copy of a shared inline function and call it on a CPU without AVX-512.
#include "check/check.hpp"
#include "columns/columns.hpp"
#include "gaps/gaps.hpp"
#include "interactions/interactions.hpp"
#include "levels/levels.hpp"
#include "pairs/pairs.hpp"
#include "products/products.hpp"
#include "sketches/sketches.hpp"

#define KERNEL(name) {#name, [](const Argument& given) { return call(name, given); }},

namespace kernels {

extern const Kernel TIER[];
#ifdef __AMX_INT8__  // for its other kernels, this tier takes those of VNNI
const Kernel TIER[] = {KERNEL(multiply) KERNEL(screen) KERNEL(screen_sampled){}};
#else
const Kernel TIER[] = {COLUMN_KERNELS SKETCH_KERNELS PRODUCT_KERNELS GAP_KERNELS CHECK_KERNELS
                           INTERACTION_KERNELS LEVEL_KERNELS PAIR_KERNELS{}};
#endif

}  // namespace kernels
