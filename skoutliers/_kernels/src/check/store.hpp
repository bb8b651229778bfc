// Stores columns for the check: contiguous, without loss, in as few bytes as their values allow,
// and with their own sums. The form depends on a column's values alone, not on its container.
#pragma once

#include "common/dosages.hpp"
#include "sums.hpp"

namespace kernels {
namespace {

enum class Form : i32 { bytes, shorts, floats, doubles, sparse };

constexpr i64 kRowsAnEntry = 16;  // a column with at least so many is stored as sparse

// A chunk starts with one of these for each column.
struct Header {
  i64 start;                    // of its values, in bytes from this header
  double origin, sum, squares;  // the sums are of the values less the origin
  i64 gaps, entries;
  i32 low, high;  // of whole numbers less the origin
  Form form;
  float kurtosis = 0;  // roughly, in excess of the normal law's

  bool is_whole() const { return form <= Form::shorts; }
  bool is_dosages() const { return form == Form::bytes && high - low < kDosageLevels; }
  i64 cell_bytes() const { return i64(1) << int(form); }  // unless it is sparse
};
static_assert(sizeof(Header) == 64);

// Whole numbers are held less their origin, and others as they are. A sparse column has the origin
// 0, and is its entries as doubles and then their rows. Dosages follow their bytes as packed bits.
struct Stored : Header {
  const char* data;

  const char* dosages(i64 rows) const { return data + padded_rows(rows); }
  template <class T>
  const T* as() const {
    return reinterpret_cast<const T*>(data);
  }
  const i32* entry_rows() const { return reinterpret_cast<const i32*>(data + entries * 8); }

  template <class T>
  INLINE Wholes<T> wholes() const {
    return {as<T>(), larger(-low, high)};
  }
  template <class T>
  INLINE Reals<T> reals() const {
    return {as<T>(), origin};
  }

  template <class Body>
  INLINE auto with_wholes(Body body) const {
    return form == Form::bytes ? body(wholes<i8>()) : body(wholes<i16>());
  }

  template <class Body>
  INLINE auto with_reals(Body body) const {
    return form == Form::floats ? body(reals<float>()) : body(reals<double>());
  }

  // So many rows from `top`, in whole vectors, of a dense column. Only whole numbers fit an i16.
  template <class Cell>
  void less_origin(i64 top, i64 rows, Cell* __restrict to) const {
    if (is_whole())
      return with_wholes([=](auto x) {
        for (i64 r = 0; r < rows; ++r) to[r] = x.values[top + r];
      });
    if constexpr (sizeof(Cell) == 8)
      with_reals([=](auto x) {
        for (i64 r = 0; r < rows; r += kDoubles) store(to + r, x.at(top + r));
      });
  }

  // The user's values in every row, then `padding` up to `padded_rows`.
  void expand(i64 rows, double padding, double* __restrict to) const {
    if (form == Form::sparse) {
      std::memset(to, 0, rows * sizeof(double));
      for (i64 k = 0; k < entries; ++k) to[entry_rows()[k]] = as<double>()[k];
    } else if (is_whole()) {
      with_wholes([&, shift = origin](auto x) {
        for (i64 r = 0; r < rows; ++r)
          to[r] = x.values[r] == x.kGap ? __builtin_nan("") : x.values[r] + shift;
      });
    } else {
      with_reals([&](auto x) {
        for (i64 r = 0; r < rows; ++r) to[r] = x.values[r];
      });
    }
    for (i64 r = rows; r < padded_rows(rows); ++r) to[r] = padding;
  }
};

template <class Real>
class ChunkWriter {
 public:
  ChunkWriter(u8* chunk, i64 n, i64 rows, bool centre)
      : chunk_(reinterpret_cast<char*>(chunk)),
        rows_(rows),
        centre_(centre),
        used_(n * sizeof(Header)),
        small_(padded_rows(rows)) {}

  i64 used() const { return used_; }

  void add_dense(i64 number, Real* x) {
    i64 entries = 0;
    for (i64 r = rows_; r < padded_rows(rows_); ++r) x[r] = 0;
    for (i64 top = 0; top < rows_ && entries * kRowsAnEntry <= rows_; top += kRowStep)
      entries += __builtin_popcountll(~equal_rows(x + top, [](auto v) { return decltype(v){}; }));
    if (entries * kRowsAnEntry <= rows_) {
      Buffer<i32> rows(entries + 1);
      for (i64 r = 0, k = 0; r < rows_; ++r) {
        const Real value = x[r];
        rows[k] = i32(r);
        x[k] = value;
        k += value != 0;
      }
      return add_sparse(number, x, rows, entries);
    }
    used_ = padded_rows(used_);
    const Real origin = centre_ ? typical_value(x, rows_) : 0;
    Stored column{{start_from(number), origin, 0, 0, 0, rows_, 0, 0, Form::doubles},
                  chunk_ + used_};
    for (i64 r = rows_; r < padded_rows(rows_); ++r) x[r] = origin;
    const Range range = as_small_numbers(x, padded_rows(rows_), origin, small_);
    if (range.whole) {
      column.low = range.low;
      column.high = range.high;
      column.form = larger(-range.low, range.high) < 128 ? Form::bytes : Form::shorts;
      if (column.form == Form::bytes)
        write_wholes<i8>();
      else
        write_wholes<i16>();
      if (column.is_dosages()) {
        write_dosages(column);
      } else {
        column.with_wholes([&](auto own) { measure(own, column); });
        column.kurtosis = kurtosis<i16>(small_, rows_, column, [](i16 value) {
          return value == Wholes<i16>::kGap ? __builtin_nanf("") : float(value);
        });
      }
    } else {
      column.form = sizeof(Real) == 4 ? Form::floats : Form::doubles;
      append(x, padded_rows(rows_));
      measure(Reals<Real>{x, origin}, column);
      column.kurtosis = kurtosis(x, rows_, column, [=](Real value) { return value - origin; });
    }
    store<Header>(chunk_ + number * sizeof(Header), column);
  }

  void add_sparse(i64 number, const Real* x, const i32* rows, i64 entries) {
    used_ = ceil_div(used_, 8) * 8;
    Header header{start_from(number), 0, 0, 0, 0, entries, 0, 0, Form::sparse};
    for (i64 first = 0; first < entries; first += kRun) {
      double sum = 0, squares = 0;
      for (i64 k = first; k < smaller(entries, first + kRun); ++k) {
        const double value = x[k];
        append(&value, 1);
        if (value == value) {
          sum += value;
          squares += value * value;
        }
        header.gaps += value != value;
      }
      header.sum += sum;
      header.squares += squares;
    }
    header.kurtosis = kurtosis(x, entries, header, [](Real value) { return double(value); });
    append(rows, entries);
    store(chunk_ + number * sizeof(Header), header);
  }

 private:
  i64 start_from(i64 number) const { return used_ - number * i64(sizeof(Header)); }

  // Their counts measure the column as well.
  void write_dosages(Stored& column) {
    const i64 stride = plane_bytes(rows_), rows = rows_;
    char* planes = chunk_ + used_;
    used_ += kDosageLevels * stride;
    std::memset(planes, 0, kDosageLevels * stride);
    i64 at_least[kDosageLevels + 1] = {};
    FOR_UNROLLED (int level = 0; level < kDosageLevels; ++level) {
      const I8 least = I8{} + i8(column.low + level);  // a gap is below every level
      const i8* values = column.as<i8>();
      for (i64 top = 0; top < rows; top += kRowStep) {
        u64 bits = 0;
        FOR_UNROLLED (int r = 0; r < kRowStep; r += kBytes)
          bits |= negative_bytes(load<I8>(values + top + r) >= least) << r;
        bits &= ~u64(0) >> larger<i64>(0, top + kRowStep - rows);
        store(planes + level * stride + top / 8, bits);
        at_least[level] += __builtin_popcountll(bits);
      }
    }
    auto power_sum = [&](double centre, auto power) {
      double sum = 0;
      FOR_UNROLLED (int level = 0; level < kDosageLevels; ++level)
        sum += double(at_least[level] - at_least[level + 1]) * power(column.low + level - centre);
      return sum;
    };
    const double present = double(at_least[0]);
    column.gaps = rows - at_least[0];
    column.sum = power_sum(0, [](double x) { return x; });
    column.squares = power_sum(0, [](double x) { return x * x; });
    const double mean = column.sum / present, centred = column.squares - column.sum * mean;
    const double fourth = power_sum(mean, [](double x) { return x * x * x * x; });
    column.kurtosis = float(centred > 0 ? present * fourth / (centred * centred) - 3 : -3);
  }

  template <class T>
  void append(const T* from, i64 n) {
    std::memcpy(chunk_ + used_, from, n * sizeof(T));
    used_ += n * sizeof(T);
  }

  template <class T>
  void write_wholes() {
    T* __restrict to = reinterpret_cast<T*>(chunk_ + used_);
    const i16* from = small_;
    const i64 rows = padded_rows(rows_);
    for (i64 r = 0; r < rows; ++r) to[r] = T(larger(from[r], Wholes<T>::kGap));
    used_ += rows * sizeof(T);
  }

  // Of n values, and of zeros in the other rows. read(value) takes off the origin.
  template <class T, class Read>
  INLINE float kurtosis(const T* x, i64 n, const Header& header, Read read) const {
    using Number = decltype(read(T{}));
    constexpr int kStrands = 16;
    const double present = double(rows_ - header.gaps), mean = header.sum / present;
    const Number centre = Number(mean);
    const Number scale = Number(1 / __builtin_sqrt(header.squares - header.sum * mean));
    auto fourth_power = [=](Number value) {
      const Number unit = (value - centre) * scale, square = unit * unit;
      return square == square ? square * square : 0;
    };
    Number strands[kStrands] = {}, sum = Number(rows_ - n) * fourth_power(0);
    i64 r = 0;
    for (; r + kStrands <= n; r += kStrands)
      for (int s = 0; s < kStrands; ++s) strands[s] += fourth_power(read(x[r + s]));
    for (; r < n; ++r) sum += fourth_power(read(x[r]));
    for (Number strand : strands) sum += strand;
    return float(present * sum - 3);
  }

  // Without gaps the squares are added as `dot` adds them, so that copies give exactly 1.
  template <class Values>
  void measure(Values x, Header& header) const {
    const Sums sums = shared_sums(x, x, rows_);
    header.gaps = rows_ - i64(sums.n);
    header.sum = sums.x;
    header.squares = header.gaps || header.form <= Form::shorts ? sums.xx : dot(x, x, rows_);
  }

  char* const chunk_;
  const i64 rows_;
  const bool centre_;
  i64 used_;
  Buffer<i16> small_;
};

// These two return the bytes written, or -1 if a double would round one of the values.
i64 store_dense(const Table& table, Out<u8> chunk) {
  i64 used = 0;
  bool exact = true;
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    ChunkWriter<Real> writer(chunk, table.n, table.rows, table.centre);
    each_column<Real>(table, [&](i64 number, Real* x) {
      exact &= !may_be_rounded<Real>(table.type, x, table.rows);
      writer.add_dense(number, x);
    });
    used = writer.used();
  });
  return exact ? used : -1;
}

i64 store_sparse(const SparseTable& table, Out<u8> chunk) {
  i64 used = 0;
  bool exact = true;
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    ChunkWriter<Real> writer(chunk, table.n, table.rows, table.centre);
    Buffer<Real> entries(table.rows), dense(padded_rows(table.rows));
    for (i64 c = 0; c < table.n; ++c) {
      const i32* rows = table.row_numbers + table.ranges[2 * c];
      const i64 n = table.ranges[2 * c + 1] - table.ranges[2 * c];
      read_entries<Real>(table, c, entries);
      exact &= !may_be_rounded<Real>(table.type, entries, n);
      if (n * kRowsAnEntry <= table.rows) {
        writer.add_sparse(c, entries, rows, n);
        continue;
      }
      std::memset(dense, 0, table.rows * sizeof(Real));
      for (i64 k = 0; k < n; ++k) dense[rows[k]] = entries[k];
      writer.add_dense(c, dense);
    }
    used = writer.used();
  });
  return exact ? used : -1;
}

}  // namespace
}  // namespace kernels
