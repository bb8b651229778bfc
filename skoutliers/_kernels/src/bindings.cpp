// Python's view of a tier. Callers allocate the results, and every call releases the GIL.
#include "arguments.hpp"

NB_MODULE(_native, m) {
  nb::class_<Tier> tier(m, "Tier");
  auto def = [&](const char* name, auto function) {
    tier.def(name, function, nb::call_guard<nb::gil_scoped_release>());
  };
  m.def("find_tier", find_tier, nb::rv_policy::reference);
  m.attr("SCAN_ROOM") = kScanRoom, m.attr("N_RANGES") = kRanges;

  def("survey", [](const Tier& t, const Dense& x, Out<u8> flags, Out<i64> gaps) {
    t.survey(table(x), flags.data(), gaps.data());
  });
  def("list_gaps", [](const Tier& t, const Dense& x, Out<i32> rows, Out<i64> counts) {
    t.list_gaps(table(x), rows.data(), counts.data());
  });
  def("moments", [](const Tier& t, const Dense& x, Out<double> out) {
    t.moments(table(x), reinterpret_cast<Moments*>(out.data()));
  });
  def("standardise", [](const Tier& t, const Dense& x, Out<double> moments, bool known,
                        i64 first_row, Out<float> out) {
    t.standardise(table(x), reinterpret_cast<Moments*>(moments.data()), known,
                  {out.data(), first_row, extent(out, 0), extent(out, 1)});
  });
  def("quantise", [](const Tier& t, const Dense& x, i64 head, float spread, u32 seed,
                     Out<i8> values, Out<float> bounds) {
    t.quantise(table(x), {head, spread, seed}, extent(values, 0) * 16, extent(values, 1) * 4,
               values.data(), bounds.data());
  });
  def("sketch", [](const Tier& t, const Dense& x, const Planes& planes, Out<u64> out) {
    t.sketch(table(x), hyperplanes(planes), out.data(), extent(out, 1));
  });
  def("sketch_sparse", [](const Tier& t, const Sparse& x, const Planes& planes, Out<u64> out) {
    t.sketch_sparse(sparse_table(x), hyperplanes(planes), out.data(), extent(out, 1));
  });
  def("bucket", [](const Tier& t, In<u64> a, i64 planes, Three keys, In<i32> members,
                   Out<i32> order, Out<i64> starts) {
    t.bucket(sketches(a, planes / 64), {keys[0], keys[1], keys[2]}, members.data(),
             extent(members, 0), order.data(), starts.data());
  });
  def("scan", [](const Tier& t, In<u64> left, In<u64> right, In<i32> queries, In<i64> query_starts,
                 In<i32> targets, In<i64> target_starts, bool upper, i64 probe_planes,
                 In<i32> cutoffs, Four filter, Three keys, i64 start, Out<i32> pairs) {
    const i64 probes = extent(cutoffs, 0) - 1, sign_words = extent(left, 1) - probes / 4 - 1;
    const Scan job{sketches(left, sign_words),
                   sketches(right, sign_words),
                   queries.data(),
                   targets.data(),
                   query_starts.data(),
                   target_starts.data(),
                   extent(query_starts, 0) - 1,
                   upper,
                   probes,
                   probe_planes,
                   cutoffs.data(),
                   bit_filter(filter),
                   {keys[0], keys[1], keys[2]},
                   start};
    return collect(pairs, [&](Output& out) { t.scan(job, out); });
  });
  def("list_blocks",
      [](const Tier& t, In<u64> left, In<u64> right, In<i32> left_members, In<i32> right_members,
         In<i32> marks, bool same, Four filter, i64 start, Out<i32> pairs) {
        const Listing job{blocks(left, left_members),
                          blocks(right, right_members),
                          marks.data(),
                          extent(marks, 0),
                          same,
                          bit_filter(filter),
                          start};
        return collect(pairs, [&](Output& out) { t.list_blocks(job, out); });
      });
  def("gather_blocks", [](const Tier& t, In<u64> a, In<i32> members, In<u8> negated,
                          i64 first_plane, i64 factors, Out<u32> words) {
    t.gather_blocks(blocks(a, members), negated.data(), first_plane, extent(words, 2) - 2, factors,
                    extent(words, 0), words.data());
  });
  def("compress", [](const Tier& t, In<u32> words, In<i32> tuples, i64 first,
                     nb::ndarray<nb::c_contig, nb::device::cpu> out) {
    const i64 planes = extent(words, 2) - 2;
    t.compress({words.data(), extent(words, 0), extent(words, 1), planes, planes / 2,
                tuples.size() ? tuples.data() : nullptr, extent(tuples, 1), first,
                extent(out, 1) * 4, out.itemsize() == 4},
               out.data());
  });
  def("multiply", [](const Tier& t, In<i8> left, In<i8> right, bool upper, Out<i32> accumulator) {
    t.multiply(packed(left), packed(right), upper, accumulator.data());
  });
  def("screen", [](const Tier& t, const GivenQuantised& left, const GivenQuantised& right, i64 head,
                   float rho, bool upper, Out<i32> pairs) {
    return collect(pairs, [&](Output& out) {
      t.screen(quantised(left), quantised(right), head, rho, upper, out);
    });
  });
  def("project", [](const Tier& t, const Dense& x, In<float> basis, float spread, u32 seed,
                    Out<float> coordinates, Out<i8> bytes, Out<float> bounds) {
    return t.project(table(x), {basis.data(), extent(basis, 1)}, {0, spread, seed},
                     extent(bytes, 1), coordinates.data(), bytes.data(), bounds.data());
  });
  def("screen_projected", [](const Tier& t, const GivenProjected& left, const GivenProjected& right,
                             bool upper, Out<i32> pairs) {
    return collect(pairs, [&](Output& out) {
      t.screen_projected(projected(left), projected(right), upper, out);
    });
  });
  def("code_columns", [](const Tier& t, const Dense& x, In<i32> orders, In<float> signs, int bits,
                         u32 seed, Out<u64> codes, Out<i8> bytes, Out<float> columns) {
    t.code_columns(table(x), {orders.data(), signs.data(), extent(orders, 0), extent(orders, 1)},
                   bits, seed, codes.data(), bytes.data(),
                   reinterpret_cast<CodedColumn*>(columns.data()));
  });
  def("screen_coded", [](const Tier& t, const GivenCoded& left, const GivenCoded& right, float rho,
                         float deviations, float spread, In<u8> dithers, bool upper,
                         Out<i32> pairs) {
    const LookupRule rule{rho, deviations, spread, dithers.data()};
    return collect(
        pairs, [&](Output& out) { t.screen_coded(coded(left), coded(right), rule, upper, out); });
  });
  def("screen_sparse", [](const Tier& t, const GivenLines& left, const GivenLines& right,
                          double rho, bool upper, i64 first, i64 end, Out<i32> pairs) {
    const In<double>&a = std::get<3>(left), &b = std::get<3>(right);
    const SparseProduct job{lines(left),  lines(right), a.data(), b.data(),
                            extent(b, 0), rho,          upper};
    return collect(pairs, [&](Output& out) { t.screen_sparse(job, first, end, out); });
  });
  def("find_losses",
      [](const Tier& t, const Dense& targets, In<float> moves, In<i32> columns, In<i32> rows,
         In<i64> starts, const Rule& rule, float cutoff, i64 start, Out<i32> pairs) {
        const GapLists queries{columns.data(), rows.data(), starts.data(), extent(columns, 0)};
        return collect(pairs, [&](Output& out) {
          t.find_losses(table(targets), if_any<float>(moves), queries, shared_rows(rule), cutoff,
                        start, out);
        });
      });
  def("screen_shared",
      [](const Tier& t, const GivenUnits& left, const GivenPatterns& left_gaps,
         const GivenUnits& right, const GivenPatterns& right_gaps, In<float> product,
         const Rule& rule, float error, bool upper, Out<i32> pairs) {
        return collect(pairs, [&](Output& out) {
          t.screen_shared({units(left), units(right)}, {patterns(left_gaps), patterns(right_gaps)},
                          product.data(), shared_rows(rule), error, upper, out);
        });
      });
  def("pack_dosages", [](const Tier& t, const Dense& x, Out<u64> bits, Out<u8> fits) {
    t.pack_dosages(table(x), bits.data(), fits.data());
  });
  def("screen_dosages", [](const Tier& t, const GivenDosages& left, const GivenDosages& right,
                           In<i64> starts, In<i64> ends, double rho, Out<i32> pairs) {
    return collect(pairs, [&](Output& out) {
      t.screen_dosages(dosages(left), dosages(right), starts.data(), ends.data(), rho, out);
    });
  });
  def("gap_bits", [](const Tier& t, const GivenUnits& x, Out<u8> bits) {
    t.gap_bits(units(x), bits.data(), extent(bits, 1));
  });
  def("encode_pairs",
      [](const Tier& t, In<i32> pairs, In<i64> left, In<i64> right, bool ordered, Out<i64> codes) {
        t.encode_pairs(pairs.data(), extent(codes, 0), left.data(), right.data(), ordered,
                       codes.data());
      });
  def("decode_pairs", [](const Tier& t, In<i64> codes, Out<i64> pairs) {
    t.decode_pairs(codes.data(), extent(codes, 0), pairs.data());
  });
  def("mark_columns", [](const Tier& t, In<i64> codes, Out<u8> left, Out<u8> right) {
    t.mark_columns(codes.data(), extent(codes, 0), left.data(), right.data());
  });
  def("fill_quotas", [](const Tier& t, In<i64> codes, In<double> r, bool both, Out<i64> room,
                        Out<double> weakest, Out<u8> marks) {
    t.fill_quotas(codes.data(), r.data(), extent(codes, 0), both, room.data(), weakest.data(),
                  marks.data());
  });
  def("count_ranges",
      [](const Tier& t, const GivenPairs& part, double high, double low, Out<i64> counts) {
        t.count_ranges(checked_pairs(part), high, low, counts.data());
      });
  def("deal_pairs", [](const Tier& t, const GivenPairs& part, double high, double low,
                       Out<i64> places, const GivenPairs& out) {
    t.deal_pairs(checked_pairs(part), high, low, places.data(), checked_pairs(out));
  });
  def("sort_pairs", [](const Tier& t, const GivenPairs& pairs, In<i64> edges) {
    t.sort_pairs(checked_pairs(pairs), edges.data(), extent(edges, 0));
  });
  def("keep_greedily",
      [](const Tier& t, In<i64> pairs, In<i32> ranks, i64 n_protected, Out<u8> kept) {
        t.keep_greedily(pairs.data(), extent(pairs, 0), ranks.data(), extent(kept, 0), n_protected,
                        kept.data());
      });
  def("store_dense", [](const Tier& t, const Dense& x, Out<u8> chunk) {
    return t.store_dense(table(x), reinterpret_cast<char*>(chunk.data()));
  });
  def("store_sparse", [](const Tier& t, const Sparse& x, Out<u8> chunk) {
    return t.store_sparse(sparse_table(x), reinterpret_cast<char*>(chunk.data()));
  });
  def("rank_dense", [](const Tier& t, const Dense& x, bool levels,
                       nb::ndarray<nb::c_contig, nb::device::cpu> out) {
    return t.rank_dense(table(x), levels, out.itemsize() == 8, out.data());
  });
  def("rank_sparse", [](const Tier& t, const Sparse& x, bool levels, Out<double> out) {
    return t.rank_sparse(sparse_table(x), levels, out.data());
  });
  def("correlate", [](const Tier& t, const GivenStored& left, const GivenStored& right, i64 rows,
                      In<i64> codes, bool centre, Out<double> r, Out<i64> shared) {
    with_pairs(left, right, rows, codes,
               [&](const ColumnPairs& job) { t.correlate(job, centre, r.data(), shared.data()); });
  });
  def("correlate_levels", [](const Tier& t, const GivenStored& left, const GivenStored& right,
                             i64 rows, In<i64> codes, Out<double> r, Out<i64> shared) {
    with_pairs(left, right, rows, codes,
               [&](const ColumnPairs& job) { t.correlate_levels(job, r.data(), shared.data()); });
  });
  def("correlate_kendall",
      [](const Tier& t, const GivenStored& left, const GivenStored& right, i64 rows, In<i64> codes,
         bool deviations, Out<double> out, Out<i64> shared) {
        with_pairs(left, right, rows, codes, [&](const ColumnPairs& job) {
          t.correlate_kendall(job, deviations, out.data(), shared.data());
        });
      });
  def("correlate_weighted",
      [](const Tier& t, const GivenStored& left, const GivenStored& right, i64 rows, In<i64> codes,
         const GivenWeighting& given, Out<double> r, Out<double> weights, Out<i64> shared) {
        with_pairs(left, right, rows, codes, [&](const ColumnPairs& job) {
          t.correlate_weighted(job, weighting(given), r.data(), weights.data(), shared.data());
        });
      });
  def("correlate_bicor", [](const Tier& t, const GivenStored& left, const GivenStored& right,
                            i64 rows, In<i64> codes, Out<double> r, Out<i64> shared) {
    with_pairs(left, right, rows, codes,
               [&](const ColumnPairs& job) { t.correlate_bicor(job, r.data(), shared.data()); });
  });
  def("correlate_partial",
      [](const Tier& t, const GivenStored& left, const GivenStored& right, i64 rows, In<i64> codes,
         const GivenAdjustment& given, In<double> epsilons, Out<double> out) {
        with_pairs(left, right, rows, codes, [&](const ColumnPairs& job) {
          t.correlate_partial(job, adjustment(given), if_any<double>(epsilons),
                              reinterpret_cast<SharedFit*>(out.data()));
        });
      });
  def("adjust", [](const Tier& t, const Dense& x, const GivenAdjustment& given,
                   nb::ndarray<nb::c_contig, nb::device::cpu> out) {
    return t.adjust(table(x), adjustment(given), out.itemsize() == 8, out.data());
  });
  def("survey_fits", [](const Tier& t, const Dense& x, const GivenAdjustment& given,
                        In<double> epsilons, Out<double> out) {
    return t.survey_fits(table(x), adjustment(given), epsilons.data(),
                         reinterpret_cast<OwnFit*>(out.data()));
  });
}
