// Sign sketches and their probes, 16 columns at a time.
#pragma once

#include "columns/sparse_panel.hpp"
#include "tall.hpp"

namespace kernels {
namespace {

constexpr i64 kTallRows = 8192;  // beyond which a panel outgrows the caches of data and of pages

// Packs 32 rows of projections: one word of signs and one of "larger than `strong`" a column.
INLINE void pack_rows(const float* values, float strong, u32* signs, u32* large) {
  for (int part = 0; part < kPanel; part += kLanes) {
    U32 sign{}, size{};
    FOR_UNROLLED (int r = 0; r < 32; ++r) {
      const U32 bits = load<U32>(values + r * kPanel + part);
      sign = sign >> 1 | (bits & 0x80000000u);
      if (large) size = size >> 1 | (U32(strong - F32(bits & 0x7fffffffu)) & 0x80000000u);
    }
    store(signs + part, sign);
    if (large) store(large + part, size);
  }
}

// Even slots take strong negative planes and odd slots strong positive ones, as 8 times the plane's
// number. Spare slots point at the two constant planes that the scan appends, so they always agree.
void choose_probes(const Hyperplanes& h, const u32* signs, const u32* large, u16* spare, u64* out) {
  u16* probes = reinterpret_cast<u16*>(out);
  const i64 wanted = h.probes / 2;
  u64 real = 0;
  for (int side = 0; side < 2; ++side) {
    i64 found = 0;
    for (i64 w = 0; w < h.probe_planes / 32 && found < wanted; w += 2) {
      const u64 sign = signs[w * kPanel] | u64(signs[(w + 1) * kPanel]) << 32;
      u64 left = (large[w * kPanel] | u64(large[(w + 1) * kPanel]) << 32) & (side ? ~sign : sign);
      u16* to = spare + found;
      found += __builtin_popcountll(left);
      do  // four at a time, whether or not there are so many: fewer branches to miss
        FOR_UNROLLED (int k = 0; k < 4; ++k, left &= left - 1)
          *to++ = u16((w * 32 + __builtin_ctzll(left | u64(1) << 63)) * 8);
      while (left);
    }
    for (i64 k = 0; k < wanted; ++k)
      probes[2 * k + side] = k < found ? spare[k] : u16((h.probe_planes + side) * 8);
    real += smaller(found, wanted);
  }
  out[h.probes / 4] = real;
}

// Turns a panel's projections into its columns' rows of the sketches.
class SketchWriter {
 public:
  SketchWriter(const Hyperplanes& h, Out<u64, 2> out)
      : h_(h),
        out_(out),
        stride_(out.shape[1]),
        signs_(h.planes / 32 * kPanel),
        large_(h.probe_planes / 32 * kPanel),
        chosen_(h.probes / 2 + 68) {
    REQUIRE(stride_ == h.planes / 64 + (h.probes ? h.probes / 4 + 1 : 0));
  }

  // project(first plane, count) leaves the projections on a batch of planes in `values`.
  template <class Project>
  void write(i64 first, i64 width, const float* values, Project project) {
    for (i64 plane = 0; plane < h_.planes; plane += h_.size) {
      const i64 count = smaller(h_.size, h_.planes - plane);
      project(plane, count);
      for (i64 k = 0; k < count; k += 32) {
        const i64 at = (plane + k) / 32 * kPanel;
        if (plane + k < h_.probe_planes)
          pack_rows(values + k * kPanel, h_.strong, signs_ + at, large_ + at);
        else
          pack_rows(values + k * kPanel, 0, signs_ + at, nullptr);
      }
    }
    const i64 words = h_.planes / 64;
    for (int l = 0; l < width; ++l) {
      u64* row = out_ + (first + l) * stride_;
      if (h_.probes) choose_probes(h_, signs_ + l, large_ + l, chosen_, row);
      const u32* own = signs_ + l;
      u64* to = row + stride_ - words;
      for (i64 w = 0; w < words; ++w)
        to[w] = own[2 * w * kPanel] | u64(own[(2 * w + 1) * kPanel]) << 32;
    }
  }

  // From columns of so many rows, once they are mixed.
  template <class Reader>
  void write_mixed(i64 first, i64 width, i64 rows, const Rotator<Reader>& rotator, float* values) {
    const float* diagonals = h_.diagonals + 2 * ceil_div(rows, h_.size) * h_.size;
    write(first, width, values,
          [&](i64 plane, i64 count) { rotator.rotate_head(values, diagonals + plane, count); });
  }

 private:
  const Hyperplanes& h_;
  u64* const out_;
  const i64 stride_;
  Buffer<u32> signs_, large_;
  Buffer<u16> chosen_;
};

// The columns from `start` on, a panel at a time.
template <class Reader, class Input>
void sketch_panels(const Input& table, const Hyperplanes& h, i64 start, SketchWriter& writer) {
  Reader panel(table);
  Buffer<float> values(h.size * kPanel), spare((h.rows ? table.rows : h.size) * kPanel);
  const Rotator<Reader> rotator(panel, table.rows, h);
  for (i64 first = start; first < table.n; first += kPanel) {
    panel.select(first);
    if (h.rows) {
      panel.fill(0, table.rows, spare);
      writer.write(first, panel.width, values, [&](i64 plane, i64 count) {
        for (i64 k = 0; k < count; ++k)
          for (int l = 0; l < kPanel; l += kLanes)
            store(values + k * kPanel + l,
                  load<F32>(spare + h.rows[plane + k] * kPanel + l) * h.diagonals[plane + k]);
      });
    } else {
      panel.measure();
      rotator.mix_slices(table.rows, h.diagonals, values, spare);
      writer.write_mixed(first, panel.width, table.rows, rotator, values);
    }
  }
}

// Tall columns, for as long as one pass serves. Returns how many that was.
i64 sketch_tall(const Table& table, const Hyperplanes& h, SketchWriter& writer) {
  TallMixer mixer(table, h);
  i64 done = 0;
  while (done < table.n && mixer.mix(done))
    for (i64 p = 0; p < TallMixer::kPanels && done < table.n; ++p, done += kPanel)
      writer.write_mixed(done, smaller<i64>(kPanel, table.n - done), table.rows, mixer.rotator(),
                         mixer.panel(p));
  return done;
}

void sketch_sparse(const SparseTable& table, const Hyperplanes& h, Out<u64, 2> out) {
  REQUIRE(out.shape[0] == table.n);
  SketchWriter writer(h, out);
  sketch_panels<SparsePanel>(table, h, 0, writer);
}

void sketch_dense(const Table& table, const Hyperplanes& h, Out<u64, 2> out) {
  REQUIRE(out.shape[0] == table.n);
  SketchWriter writer(h, out);
  const bool tall = !h.rows && table.rows > kTallRows && table.n > kPanel;
  const i64 done = tall ? sketch_tall(table, h, writer) : 0;
  if (done < table.n) sketch_panels<Panel<float>>(table, h, done, writer);
}

}  // namespace
}  // namespace kernels
