// Sign sketches and their probes, 16 columns at a time.
#pragma once

#include "columns/sparse_panel.hpp"
#include "tall.hpp"

namespace kernels {
namespace {

constexpr i64 kTallRows = 8192;  // beyond which a panel outgrows the caches of data and of pages

// Packs 32 rows of projections: one word of signs and one of "larger than `weak`" a column.
INLINE void pack_rows(const u16* values, u16 weak, u32* signs, u32* large) {
  auto pack = [=](u32* words, auto top_bits) {
    u16 halves[2][kPanel];
    FOR_UNROLLED (int half = 0; half < 2; ++half)
      FOR_UNROLLED (int l = 0; l < kPanel; l += kPanel / kVectorsOf<ShortRow>) {
        ShortRow bits{};
        FOR_UNROLLED (int r = 16 * half; r < 16 * half + 16; ++r)
          bits = bits >> 1 | (top_bits(load<ShortRow>(values + r * kPanel + l)) & 0x8000);
        store(halves[half] + l, bits);
      }
    FOR_LANES (int l = 0; l < kPanel; ++l) words[l] = halves[0][l] | u32(halves[1][l]) << 16;
  };
  pack(signs, [](ShortRow x) { return x; });
  if (large) pack(large, [=](ShortRow x) { return (weak - x) | (weak + x); });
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
        values_(h.size * kPanel),
        signs_(h.planes / 32 * kPanel),
        large_(h.probe_planes / 32 * kPanel),
        chosen_(h.probes / 2 + 68) {
    REQUIRE(stride_ == h.planes / 64 + (h.probes ? h.probes / 4 + 1 : 0));
  }

  u16* values() const { return values_; }

  // project(first plane, count) leaves the projections on a batch of planes in `values`.
  template <class Project>
  void write(i64 first, i64 width, Project project) {
    const u16 weak = u16(h_.strong * kShortDeviation + 0.5f);
    for (i64 plane = 0; plane < h_.planes; plane += h_.size) {
      const i64 count = smaller(h_.size, h_.planes - plane);
      project(plane, count);
      for (i64 k = 0; k < count; k += 32) {
        const i64 at = (plane + k) / 32 * kPanel;
        pack_rows(values_ + k * kPanel, weak, signs_ + at,
                  plane + k < h_.probe_planes ? large_ + at : nullptr);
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

  // Once `values` has the mixed columns.
  template <class Reader>
  void write_mixed(i64 first, i64 width, const Rotator<Reader>& rotator) {
    write(first, width, [&](i64 plane, i64) { rotator.project(values_, plane); });
  }

 private:
  const Hyperplanes& h_;
  u64* const out_;
  const i64 stride_;
  Buffer<u16> values_;
  Buffer<u32> signs_, large_;
  Buffer<u16> chosen_;
};

// The columns from `start` on, a panel at a time.
template <class Reader, class Input>
void sketch_panels(const Input& table, const Hyperplanes& h, i64 start, SketchWriter& writer) {
  Reader panel(table);
  Buffer<float> units((h.rows ? table.rows : h.size) * kPanel), sum(h.size * kPanel);
  const Rotator<Reader> rotator(panel, table.rows, h);
  for (i64 first = start; first < table.n; first += kPanel) {
    panel.select(first);
    if (h.rows) {
      panel.fill(0, table.rows, units);
      writer.write(first, panel.width, [&](i64 plane, i64 count) {
        for (i64 k = 0; k < count; ++k)
          round_row(units + h.rows[plane + k] * kPanel, h.diagonals[plane + k], 0,
                    writer.values() + k * kPanel);
      });
    } else {
      panel.measure();
      rotator.mix_slices(table.rows, h.diagonals, units, sum, writer.values());
      writer.write_mixed(first, panel.width, rotator);
    }
  }
}

// Tall columns, for as long as one pass serves. Returns how many that was.
i64 sketch_tall(const Table& table, const Hyperplanes& h, SketchWriter& writer) {
  TallMixer mixer(table, h);
  i64 done = 0;
  while (done < table.n && mixer.mix(done))
    for (i64 p = 0; p < TallMixer::kPanels && done < table.n; ++p, done += kPanel) {
      mixer.rotator().finish_mixing(mixer.panel(p), writer.values());
      writer.write_mixed(done, smaller<i64>(kPanel, table.n - done), mixer.rotator());
    }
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
