// Compression on packed bits. A word holds one sign of up to 32 members of a block, so a signed sum
// over the block is its size less twice a popcount. Lanes are blocks.
#pragma once

#include "listing.hpp"

namespace kernels {
namespace {

// Writes [panels][groups][planes + 2][16]: the planes, the members' random signs, and their number.
// Plane h is the product of the `factors` sketch bits first_plane + h + k * planes.
void gather_blocks(const Blocks& blocks, In<u8, 2> negated, i64 first_plane, i64 factors,
                   Out<u32, 4> words) {
  const i64 panels = words.shape[0], groups = words.shape[1], height = words.shape[2],
            planes = height - 2;
  REQUIRE(panels * kPanel >= blocks.n && groups == ceil_div(blocks.size, 32));
  REQUIRE(negated.shape[0] == blocks.n && negated.shape[1] == blocks.size);
  std::memset(words, 0, panels * groups * height * kPanel * sizeof(u32));
  for (i64 first = 0; first < blocks.n; first += kLanes)
    for (i64 member = 0; member < blocks.size; ++member) {
      u32* to = words + (first / kPanel * groups + member / 32) * height * kPanel + first % kPanel;
      const int position = int(member % 32);
      const char* signs[kLanes] = {};
      for (int l = 0; l < kLanes && first + l < blocks.n; ++l) {
        const i64 at = (first + l) * blocks.size + member;
        if (blocks.members[at] < 0) continue;
        signs[l] = reinterpret_cast<const char*>(signs_of(blocks.sketches, blocks.members[at]));
        to[planes * kPanel + l] |= u32(negated[at] & 1) << position;
        ++to[(planes + 1) * kPanel + l];
      }
      for (i64 h = 0; h < planes; h += 8) {
        u32 lanes[kLanes] = {};
        for (int l = 0; l < kLanes; ++l)
          for (i64 k = 0; k < factors && signs[l]; ++k)
            lanes[l] ^= u8(signs[l][(first_plane + h + k * planes) / 8]);
        const U32 bits = load<U32>(lanes);
        FOR_UNROLLED (int b = 0; b < 8; ++b) {
          u32* at = to + (h + b) * kPanel;
          store(at, load<U32>(at) | (bits >> b & 1) << position);
        }
      }
    }
}

// `count` entries of the compressed matrix, from `first`, for every block. In a Cartesian sample,
// entry e joins the planes e / side and side + e % side.
struct Compression {
  static constexpr int kGiven = 5;
  In<u32, 4> words;   // from `gather_blocks`
  In<i32, 2> tuples;  // if there are any, entry e joins the planes tuples[e]
  i64 block_size, first;
  Out<void, 4> out;  // i8 or i32, packed for `multiply`
  i64 panels = words.shape[0], groups = words.shape[1], planes = words.shape[2] - 2;
  i64 side = planes / 2, power = tuples.shape[1], count = out.shape[1] * 4;
};

void compress_tuples(const Compression& job) {
  const i64 height = (job.planes + 2) * kPanel, groups = job.groups, count = job.count;
  const i64 signs = job.planes * kPanel, power = job.power;
  const i32* tuples = job.tuples;
  const bool wide = job.out.type == Type::i32;
  void* out = job.out;
  for (i64 panel = 0; panel < job.panels; ++panel)
    for (int part = 0; part < kPanel; part += kLanes) {
      const u32* words = job.words + panel * groups * height + part;
      U32 size{};
      for (i64 g = 0; g < groups; ++g) size += load<U32>(words + g * height + signs + kPanel);
      for (i64 e = 0; e < count; e += 4) {
        U32 sum[4] = {size, size, size, size};
        for (i64 g = 0; g < groups; ++g) {
          const u32* own = words + g * height;
          U32 products[4];
          FOR_UNROLLED (int k = 0; k < 4; ++k) products[k] = load<U32>(own + signs);
          for (i64 f = 0; f < power; ++f)
            FOR_UNROLLED (int k = 0; k < 4; ++k)
              products[k] ^= load<U32>(own + tuples[(e + k) * power + f] * kPanel);
          FOR_UNROLLED (int k = 0; k < 4; ++k) sum[k] -= 2 * count_bits(products[k]);
        }
        const i64 at = (panel * count + e) * kPanel + part * 4;
        if (wide) {
          for (int k = 0; k < 4 * kLanes; ++k) static_cast<u32*>(out)[at + k] = sum[k % 4][k / 4];
        } else {
          store(static_cast<i8*>(out) + at,
                (sum[0] & 255) | (sum[1] & 255) << 8 | (sum[2] & 255) << 16 | sum[3] << 24);
        }
      }
    }
}

// The bytes of a lane are four entries, which count eight members of the block at a time.
void compress_cartesian(const Compression& job) {
  const i64 side = job.side, height = (job.planes + 2) * kPanel, count = job.count;
  const i64 first = job.first;
  Buffer<U32> lefts(side), rights(side / 4);
  for (i64 block = 0; block < job.panels * kPanel; block += kLanes) {
    i8* out = static_cast<i8*>(job.out.data) + block / kPanel * kPanel * count + block % kPanel * 4;
    const u32* words = job.words + block / kPanel * job.groups * height + block % kPanel;
    U32 size{};
    for (i64 g = 0; g < job.groups; ++g)
      size += load<U32>(words + g * height + (job.planes + 1) * kPanel);
    for (i64 member = 0; member < job.block_size; member += 8) {
      auto bits = [&, own = words + member / 32 * height](i64 plane) {
        return load<U32>(own + plane * kPanel) >> int(member % 32) & 255;
      };
      for (i64 h = 0; h < side; ++h) lefts[h] = (bits(h) ^ bits(job.planes)) * 0x01010101u;
      for (i64 h = side; h < 2 * side; h += 4)
        rights[(h - side) / 4] = bits(h) | bits(h + 1) << 8 | bits(h + 2) << 16 | bits(h + 3) << 24;
      const U8 sizes = U8(size * 0x01010101u);
      for (i64 e = 0, row = first / side, h = first % side; e < count; ++row, h = 0)
        for (const U32 left = lefts[row]; h < side && e < count; h += 4, e += 4) {
          const U8 differing = U8(count_in_bytes(left ^ rights[h >> 2]));
          store(out + e * kPanel,
                (member ? load<U8>(out + e * kPanel) : sizes) - differing - differing);
        }
    }
  }
}

void compress(const Compression& job) {
  REQUIRE(job.groups == ceil_div(job.block_size, 32) && job.out.shape[0] == job.panels &&
          (job.out.type == Type::i8 || job.out.type == Type::i32));
  if (job.tuples) return compress_tuples(job);
  REQUIRE(job.out.type == Type::i8 && job.first + job.count <= job.side * job.side);
  compress_cartesian(job);
}

// Emits the entries of a product that reach the threshold in size. Each entry also adds its risk,
// which its size times `scale` picks, to the sums of its row and of its column.
Output weigh_entries(Matrix entries, i32 threshold, In<float> risks, float scale, bool upper,
                     Out<double> by_row, Out<double> by_column, Output out) {
  const i64 height = entries.shape[0], width = entries.shape[1];
  REQUIRE(entries.type == Type::i32 && (entries.strides[1] == 4 || width == 1));
  REQUIRE(by_row.shape[0] == height && by_column.shape[0] == width &&
          out.capacity >= height * width);
  const float last = float(risks.shape[0] - 1);
  Buffer<i32> steps(width);
  Buffer<float> own_risks(width + kPanel);
  std::memset(own_risks + width, 0, kPanel * sizeof(float));
  for (i64 i = 0; i < height; ++i) {
    const i32* row = reinterpret_cast<const i32*>(entries.data + i * entries.strides[0]);
    const i64 first = upper ? i + 1 : 0;
    i32* __restrict step = steps;
    for (i64 j = first; j < width; ++j)
      step[j] = i32(smaller(__builtin_fabsf(float(row[j])) * scale, last));
    float* __restrict risk = own_risks;
    for (i64 j = first; j < width; ++j) risk[j] = risks[step[j]];
    double* __restrict columns = by_column;
    for (i64 j = first; j < width; ++j) columns[j] += risk[j];
    float strands[kPanel] = {}, sum = 0;
    for (i64 j = first; j < width; j += kPanel)
      FOR_LANES (int l = 0; l < kPanel; ++l) strands[l] += risk[j + l];
    for (float strand : strands) sum += strand;
    i64 j = first;
    for (; j + kLanes <= width; j += kLanes) {
      const I32 own = load<I32>(row + j);
      for (u32 bits = set_signs(U32(larger(own, -own) >= threshold)); bits; bits &= bits - 1)
        emit(out, i, j + __builtin_ctz(bits));
    }
    for (; j < width; ++j)
      if (larger(row[j], -row[j]) >= threshold) emit(out, i, j);
    by_row[i] += sum;
  }
  return out;
}

}  // namespace
}  // namespace kernels
