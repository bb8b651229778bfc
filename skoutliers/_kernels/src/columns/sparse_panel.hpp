// What `sketch` needs of a Panel, for sparse columns: only the stored entries are read.
#pragma once

#include "panel.hpp"

namespace kernels {
namespace {

class SparsePanel {
 public:
  explicit SparsePanel(const SparseTable& table) : table_(table) {}

  int width = 0;

  void select(i64 first) {
    width = int(smaller<i64>(kPanel, table_.n - first));
    for (int l = 0; l < kPanel; ++l) {
      const i64* range = table_.ranges + 2 * (first + smaller(l, width - 1));
      columns_[l] = {range[0], range[1], -1, 1, 0, 1, 0};
    }
  }

  void fetch_ahead(i64) {}

  void measure() {
    with_type(table_.type, [&](auto zero) {
      for (Column& column : columns_) measure_as<decltype(zero)>(column);
    });
  }

  // Ranges of rows must come in order.
  void fill(i64 first, i64 end, float* to) {
    float zeros[kPanel];
    for (int l = 0; l < kPanel; ++l) zeros[l] = float(-columns_[l].mean * columns_[l].inverse_norm);
    for (i64 r = 0; r < end - first; ++r) std::memcpy(to + r * kPanel, zeros, sizeof zeros);
    with_type(table_.type, [&](auto zero) {
      for (int l = 0; l < kPanel; ++l) {
        const Column c = columns_[l];
        i64 k = c.first + c.done;
        for (; k < c.end && table_.row_numbers[k] < end; ++k)
          to[(table_.row_numbers[k] - first) * kPanel + l] =
              is_gap(entry<decltype(zero)>(k))
                  ? 0
                  : float((value<decltype(zero)>(c, k) - c.mean) * c.inverse_norm);
        columns_[l].done = k - c.first;
      }
    });
  }

 private:
  struct Column {
    i64 first, end;
    i64 origin;  // an entry, or -1: only a column without zeros can have a large offset
    double scale, mean, inverse_norm;
    i64 done;
  };

  template <class T>
  INLINE T entry(i64 k) const {
    return load<T>(table_.data + k * sizeof(T));
  }

  template <class T>
  INLINE double value(const Column& c, i64 k) const {
    return offset(entry<T>(k), c.origin < 0 ? T{} : entry<T>(c.origin), c.scale);
  }

  template <class T>
  void measure_as(Column& c) const {
    auto each_present = [&](auto body) {
      for (i64 k = c.first; k < c.end; ++k)
        if (!is_gap(entry<T>(k))) body(k);
    };
    const i64 zeros = table_.rows - (c.end - c.first);
    double size = 0, sum = 0, present = double(zeros);
    if (table_.type == Type::f64)
      each_present([&](i64 k) { size = larger(size, __builtin_fabs(value<T>(c, k))); });
    c.scale = unit_scale(size);
    if (table_.centre && !zeros) each_present([&](i64 k) { c.origin = k; });
    each_present([&](i64 k) {
      sum += value<T>(c, k);
      ++present;
    });
    const double mean = table_.centre ? sum / present : 0;
    double squares = double(zeros) * mean * mean;
    each_present([&](i64 k) { squares += (value<T>(c, k) - mean) * (value<T>(c, k) - mean); });
    c.mean = mean;
    c.inverse_norm = squares > 0 ? 1 / __builtin_sqrt(squares) : 0;
  }

  const SparseTable& table_;
  Column columns_[kPanel];
};

}  // namespace
}  // namespace kernels
