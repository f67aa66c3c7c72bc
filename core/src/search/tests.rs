mod families;
mod words;

use std::cmp::Reverse;

use swoop_simd::{ProfileSlice, SimdLevel};

use super::*;
use crate::engine::cpu::CpuEngine;
use crate::engine::{GpuCapacity, ScanLimits, ScanTask, ScoredSegment};
use crate::options::{OptionGroup, RecordSelection};
use crate::pair::{AlignInput, AlignMode, Aligner, ScoredColumns, reference};
use crate::results::{CHUNK_BYTES, Hit, RankableHit, ResultChunk};
use crate::sequence::pssm::{AMINO_ACIDS, Pssm, PssmPosition};
use crate::sequence::{Sequence, Strand, Translator, reverse_complement};
use crate::testing::{CaseGenerator, encode, scheme};

/// From the parameters of a URL.
fn options(parameters: &str) -> SearchOptions {
    let mut options = SearchOptions::default();
    for (name, value) in parameters.split('&').filter_map(|parameter| parameter.split_once('=')) {
        options.set(name, value).unwrap().unwrap();
    }
    options
}

fn query_of(residues: Vec<u8>) -> Query {
    Sequence::new("q", residues).into()
}

/// With these, small inputs take the paths that otherwise only large ones do.
const LOW_THRESHOLDS: SizeThresholds = SizeThresholds {
    bundle_rows_per_thread: 0,
    streamed_bundle_rows: 1,
    query_bundle_rows: 500,
    longest_bundles_first: 4,
    max_pending_bounds: 2000,
    max_words: 1 << 16,
    cached_query_length: 1 << 10,
};

/// A search with any scoring scheme, and low thresholds.
fn search_with(scheme: &ScoringScheme, database: &Arc<Database>, options: SearchOptions) -> Arc<Search> {
    let translations = &TranslationCache::unlimited();
    Arc::new(Search::with_scheme(scheme.clone(), LOW_THRESHOLDS, database.clone(), options, translations).unwrap())
}

/// The same search with the thresholds that users get.
fn as_shipped(search: &Search) -> Arc<Search> {
    Arc::new(Search { thresholds: SizeThresholds::default(), ..search.clone() })
}

/// An engine whose small scans make a small database take many steps.
struct SmallScanEngine {
    cpu: CpuEngine,
    scan_size: usize,
    takes_bundles: bool,
    /// If this is set, the search schedules the engine as it would GPUs.
    gpus: Option<GpuCapacity>,
}

impl SmallScanEngine {
    fn new(cases: &mut CaseGenerator, scan_size: usize) -> Self {
        let cpu = CpuEngine { level: cases.pick(&SimdLevel::all_tunings()) };
        let (concurrent_pairs, min_cells) = (cases.pick(&[1, 400]), scan_size * cases.pick(&[1, 30, 1000]));
        let gpus = GpuCapacity {
            count: cases.pick(&[1, 3]),
            concurrent_pairs,
            min_cells,
            cache_bytes: cases.pick(&[0, usize::MAX]),
        };
        Self { cpu, scan_size, takes_bundles: cases.rng.u8(..4) > 0, gpus: cases.rng.bool().then_some(gpus) }
    }
}

impl Engine for SmallScanEngine {
    fn describe(&self) -> String {
        self.cpu.describe()
    }

    fn scan_limits(&self) -> ScanLimits {
        ScanLimits { cells: 100 * self.scan_size, pairs: self.scan_size / 100 }
    }

    fn supports_bundles(&self) -> bool {
        self.takes_bundles
    }

    fn gpu_capacity(&self) -> Option<GpuCapacity> {
        self.gpus
    }

    fn level(&self) -> SimdLevel {
        self.cpu.level
    }

    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>> {
        self.cpu.scan(context, tasks)
    }

    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.cpu.row_scores(context, query, subjects)
    }
}

fn with_perturbed_pssm(cases: &mut CaseGenerator, scheme: &ScoringScheme, query: Query) -> Query {
    let profile = cases.perturbed_profile(scheme, &query.residues);
    let position = |row| PssmPosition {
        scores: AMINO_ACIDS.map(|acid| profile.as_slice().score(row, acid) as i8),
        ..PssmPosition::default()
    };
    let positions = (0..profile.as_slice().len()).map(position).collect();
    Query { pssm: Some(Pssm { positions, is_composition_corrected: false }), ..query }
}

fn answer(search: &Arc<Search>, engine: &dyn Engine, queries: &[Query]) -> Vec<Vec<(u32, u32)>> {
    let (mut hits, control) = (vec![Vec::new(); queries.len()], SearchControl::default());
    let mut sink = |chunk: ResultChunk| {
        hits[chunk.query].extend(chunk.hits.iter().map(|hit| (hit.record, hit.best.score as u32)));
        Ok(())
    };
    search.run(engine, queries, 0..search.database.subject_count(), &mut None, &control, &mut sink).unwrap();
    assert_eq!(control.progress().0, control.progress().1);
    hits
}

/// As a cluster does it: ranges in any order, each starting from the cutoffs of those before.
fn answer_by_ranges(
    search: &Search,
    engine: &dyn Engine,
    queries: &[Query],
    cases: &mut CaseGenerator,
) -> Vec<Vec<(u32, u32)>> {
    let (control, mut shares) = (SearchControl::default(), [0, 1, 2, 3, 4]);
    let pass: Vec<_> = queries.iter().map(|query| (query, &control)).collect();
    let (mut merged, mut cutoffs) = (vec![Vec::new(); queries.len()], Vec::new());
    cases.rng.shuffle(&mut shares);
    for scope in shares.map(|share| search.database.shard_range(share, 5)) {
        let ranked_hits = search.rank_from(engine, &pass, scope, &cutoffs).unwrap();
        cutoffs = ranked_hits.iter().map(|ranked| ranked.cutoff).collect();
        for (hits, ranked) in merged.iter_mut().zip(ranked_hits) {
            hits.extend(ranked.hits.iter().map(|hit| (hit.record, hit.best.score)));
            hits.sort_by_key(|&(record, score)| (Reverse(score), record));
            hits.truncate(search.max_hits());
        }
    }
    merged
}

#[test]
fn the_answer_is_that_of_sorting_every_reference_score() {
    let mut cases = CaseGenerator::new(7);
    for trial in 0..60 {
        let scheme = cases.scheme();
        let queries = [1 + trial % 20, 40 + 2 * trial].map(|length| cases.sequence(length));
        let mut sequences: Vec<Vec<u8>> = Vec::new();
        for record in 0..cases.pick(&[1, 40, 700, 1500]) {
            let length = cases.rng.usize(1..170);
            sequences.push(match cases.rng.u8(..12) {
                0 if record > 0 => sequences[cases.rng.usize(..record)].clone(),
                1 | 2 => cases.subject(&queries[1], length),
                _ => cases.sequence(length),
            });
        }
        let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
        let mut queries = queries.map(query_of);
        if trial % 2 == 1 {
            queries[1] = with_perturbed_pssm(&mut cases, &scheme, queries[1].clone());
        }
        let profile_options =
            cases.pick(&["", "", "composition=true", "mask=low-complexity", "mask=low-complexity&composition=true"]);
        let under = |options| search_with(&scheme, &database, options);
        let everything = queries.each_ref().map(|query| {
            let profile = under(options(profile_options)).frames.for_ranking.build(query.into());
            let score = |subject: &Vec<u8>| {
                reference::row_scores(profile.as_slice(), scheme.gaps, subject).into_iter().fold(0, u32::max)
            };
            let mut hits: Vec<_> = (0..).zip(sequences.iter().map(score)).collect();
            hits.sort_by_key(|&(_, score)| Reverse(score));
            hits
        });
        for top in ["1", "3", "25", "300", "all"] {
            let min_score = cases.pick(&[0, 1, 1, 1, everything[1][sequences.len() / 40].1]);
            let options = options(&format!(
                "{profile_options}&top={top}&min-score={min_score}&no-screen={}",
                cases.rng.u8(..5) == 0
            ));
            let kept = |hits: &Vec<(u32, u32)>| {
                hits.iter().copied().filter(|hit| hit.1 >= min_score).take(options.top.get()).collect()
            };
            let want: Vec<Vec<_>> = everything.iter().map(kept).collect();
            let search = under(options);
            let scan_size = cases.pick(&[3000, 20_000, 1 << 20]);
            let engine = SmallScanEngine::new(&mut cases, scan_size);
            assert_eq!(answer(&search, &engine, &queries), want, "trial {trial}, top {top}, at least {min_score}");
            if trial % 3 == 1 {
                assert_eq!(answer(&as_shipped(&search), &engine, &queries), want, "trial {trial}, top {top}");
            }
            if trial % 3 == 0 {
                assert_eq!(answer_by_ranges(&search, &engine, &queries, &mut cases), want, "trial {trial}, top {top}");
            }
        }
    }
}

/// A record's hit from the whole matrices of all its strands and frames, with no engine.
fn whole_hit(search: &Search, translators: &[Translator; 2], query: &[u8], subject: &[u8]) -> Option<Hit> {
    let (options, control, gaps) = (&search.options, SearchControl::default(), search.scheme.gaps);
    let read = |residues: &[u8], frame: Frame, side: usize| {
        let mut letters = if frame.phase.is_some() { Vec::new() } else { residues.to_vec() };
        frame.phase.inspect(|_| translators[side].for_frame(frame)(residues, &mut letters));
        letters
    };
    let mut readings = Vec::new();
    for &frame_pair in &search.frames.pairs {
        let (a, b) = (read(query, frame_pair.query, 0), read(subject, frame_pair.subject, 1));
        readings.extend(
            (!a.is_empty() && !b.is_empty()).then(|| (frame_pair, search.scheme.matrix.query_profile(&a), a, b)),
        );
    }
    let lengths = [query.len(), subject.len()];
    let inputs = Vec::from_iter(readings.iter().map(|(frame_pair, profile, query, subject)| AlignInput {
        frame_pair: *frame_pair,
        profile: profile.as_slice(),
        query,
        subject,
        lengths,
    }));
    let rows = Vec::from_iter(
        inputs.iter().map(|input| reference::row_scores(input.profile, gaps, &input.letters(0..input.subject.len()))),
    );
    let range = |input: usize| {
        let score = rows[input].iter().copied().fold(0, u32::max) as i32;
        ScoredColumns { input, columns: 0..inputs[input].subject.len(), score }
    };
    let (hsp_builder, aligner) = (
        search.hsp_builder(&search.prepare(&query_of(query.to_vec()), &search.frames.for_traceback)),
        Aligner {
            level: SimdLevel::available()[0],
            gaps,
            mode: AlignMode::Local,
            control: &control,
            reports_progress: false,
        },
    );
    let passes = |range: &ScoredColumns| {
        let evalue = hsp_builder.build_hsp(&inputs[range.input], range.score, None).evalue;
        range.score > 0 && options.evalue.is_none_or(|cut| evalue <= Some(cut))
    };
    let ranges = Vec::from_iter((0..inputs.len()).map(range).filter(passes));
    let first = ranges.iter().min_by_key(|range| Reverse(range.score))?;
    let (hit, input) = if options.needs_secondary_hsps() {
        hsp_builder.build_hit(&aligner, &inputs, |finder| finder.find(ranges)).unwrap()
    } else {
        let path = inputs[first.input].align(&aligner, first.columns.clone()).unwrap();
        (
            Hit { best: hsp_builder.build_hsp(&inputs[first.input], first.score, Some(&path)), ..Hit::default() },
            first.input,
        )
    };
    Some(Hit { length: subject.len() as u32, row_scores: rows[input].clone(), ..hit })
}

#[test]
fn hits_on_every_strand_and_frame_are_those_of_the_whole_matrices() {
    let mut cases = CaseGenerator { letters: encode(&("ACGT".repeat(12) + "NR")), ..CaseGenerator::new(14) };
    let lopsided = "matrix-text=A C G T\nA 3 -5 -6 -4\nC -5 2 -4 1\nG -3 -7 4 -5\nT -6 -4 -6 1&min-score=32";
    let ways = ["", lopsided, "translate=query&query-gencode=4", "translate=database&db-gencode=2", "translate=both"];
    let (mut secondary, mut gathered) = (0, 0);
    for trial in 0..35 {
        let (way, gene) = (ways[trial % 5], cases.sequence(30 + 2 * trial));
        let copy = |cases: &mut CaseGenerator, length: usize| {
            let subject = cases.subject(&gene, length);
            if cases.rng.bool() { reverse_complement(&subject) } else { subject }
        };
        let mut sequences = Vec::from_iter((1..130).map(|length| copy(&mut cases, length * 3 / 2)));
        for _ in 0..cases.pick(&[0, 1, 2]) {
            let mut long = Vec::from_iter((0..20).flat_map(|_| copy(&mut cases, 900)));
            long.extend(
                [&reverse_complement(&gene)[1..], &cases.sequence(5000), &reverse_complement(&gene)[1..]].concat(),
            );
            sequences.push(long);
        }
        sequences.extend_from_within(90..100);
        let mut query = gene.clone();
        let standard = Translator::new("1".parse().unwrap());
        let translate = |dna: &mut Vec<u8>| {
            let bases = std::mem::take(dna);
            standard.for_frame(Frame::all(&[Strand::Plus], true)[0])(&[&bases[..], &gene[..3]].concat(), dna);
        };
        match trial % 5 {
            2 => sequences.iter_mut().for_each(translate),
            3 => translate(&mut query),
            _ => {}
        }
        let choices = [
            &["strand=both", "strand=both", "strand=plus", "strand=minus"][..],
            &["top=1", "top=6", "top=25", "top=all"],
            &["", "max-hsps=3", "max-hsps=all", "max-hsps=all&split-drop=9", "split-drop=4"],
            if way == lopsided { &[""] } else { &["", "evalue=0.01"] },
        ];
        let parameters = choices.map(|choices| cases.pick(choices)).join("&") + "&" + way;
        let database =
            Database::from_residues(if trial % 5 == 2 { Alphabet::Protein } else { Alphabet::Dna }, &sequences)
                .unwrap();
        let options = SearchOptions { alignments: true, row_scores: true, ..options(&parameters) };
        let search = Arc::new(Search::new(Arc::new(database), options, &TranslationCache::unlimited()).unwrap());

        let translators = [search.options.query_gencode, search.options.db_gencode].map(Translator::new);
        let hit = |(subject, record): (&Vec<u8>, u32)| {
            Some(Hit { record, title: format!("s{record}"), ..whole_hit(&search, &translators, &query, subject)? })
        };
        let mut want = Vec::from_iter(sequences.iter().zip(0..).filter_map(hit));
        want.retain(|hit| hit.ranking_key().0.0 >= search.options.min_score as i32);
        want.sort_by_key(Hit::ranking_key);
        want.truncate(search.max_hits());
        want.sort_by_key(Hit::output_key);

        let (engine, control) = (SmallScanEngine::new(&mut cases, 3000), SearchControl::default());
        let (mut hits, queries) = (Vec::new(), [query_of(query)]);
        search
            .run(&engine, &queries, search.all_subjects(), &mut None, &control, &mut |chunk| {
                hits.extend(chunk.hits);
                Ok(())
            })
            .unwrap();
        assert_eq!(
            (hits.len(), control.progress().0),
            (want.len(), control.progress().1),
            "trial {trial}: {parameters}"
        );
        hits.iter().zip(&want).for_each(|(hit, want)| assert_eq!(hit, want, "trial {trial}: {parameters}"));
        secondary += hits.iter().map(|hit| hit.secondary.len()).sum::<usize>();
        let ranked = search.rank(&engine, &[(&queries[0], &control)], search.all_subjects()).unwrap();
        gathered += ranked[0].iter().filter(|hit| hit.secondary.is_some()).count();
    }
    assert!(secondary > 100 && gathered > 5, "{secondary}, {gathered}");
}

#[test]
fn a_split_hit_waits_for_the_later_chunks_that_outrank_it() {
    let mut cases = CaseGenerator::new(24);
    let query = cases.sequence(120);
    let sequences = Vec::from_iter((0..60).map(|_| cases.homolog(&query)));
    let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
    let options = SearchOptions { row_scores: true, ..options("top=all&split-drop=5") };
    let search = Arc::new(Search::new(database, options, &TranslationCache::unlimited()).unwrap());
    let (engine, control, query) =
        (CpuEngine { level: SimdLevel::available()[0] }, SearchControl::default(), query_of(query));
    let ranked = search.rank(&engine, &[(&query, &control)], search.all_subjects()).unwrap();
    // Chunks are sized by the query's length, so a long dummy query makes many.
    let (queries, mut chunks) = ([query_of(vec![0; CHUNK_BYTES / 20])], Vec::new());
    let executor = SearchExecutor {
        rank: &|_, _| Ok(ranked.clone()),
        traceback: &|_, chunks| {
            chunks.iter().map(|(_, chunk)| search.traceback(&engine, &query, chunk, &control)).collect()
        },
        local: None,
    };
    search
        .run_with(&queries, executor, &mut None, &control, &mut |chunk| {
            chunks.push(chunk);
            Ok(())
        })
        .unwrap();
    let hits = Vec::from_iter(chunks.iter().flat_map(|chunk| &chunk.hits));
    assert!(chunks.len() > 5 && hits.len() == ranked[0].len());
    assert!(hits.is_sorted_by_key(|hit| hit.output_key()) && !hits.is_sorted_by_key(|hit| hit.ranking_key()));
}

#[test]
fn cuts_by_evalue_and_by_list_come_before_the_top_is_taken() {
    let mut cases = CaseGenerator::new(15);
    let query = cases.sequence(90);
    let mut sequences: Vec<_> = (0..2500)
        .map(
            |index| {
                if index % 30 == 0 { cases.subject(&query, 5 + index % 200) } else { cases.sequence(5 + index % 400) }
            },
        )
        .collect();
    sequences.extend_from_within(..300);
    let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
    let scores: Vec<u32> =
        sequences.iter().map(|subject| reference::score(&scheme("BLOSUM62", 11, 1), &query, subject)).collect();
    for trial in 0..40 {
        let mut some =
            |every: usize| Vec::from_iter((0..sequences.len()).filter(|_| every > 0 && cases.rng.usize(..every) == 0));
        let (included, excluded) = (some([0, 1, 2, 40][trial % 4]), some([0, 3, 0][trial % 3]));
        let selection = |records: &[usize]| RecordSelection {
            ids: records.iter().map(|record| format!("s{record}")).collect(),
            taxa: Vec::new(),
        };
        let (top, evalue) = (
            cases.pick(&["5", "60", "all"]).parse().unwrap(),
            cases.pick(&[None, Some(1e-9), Some(0.5), Some(10.0), Some(300.0)]),
        );
        let mut options = SearchOptions { top, evalue, ..SearchOptions::default() };
        (options.lists.include, options.lists.exclude) = (selection(&included), selection(&excluded));
        let search = search_with(&scheme("BLOSUM62", 11, 1), &database, options);

        let is_kept = |&record: &usize| {
            let significance = search.significance.statistics.unwrap().evalue(
                scores[record],
                query.len(),
                sequences[record].len(),
                search.significance.space,
            );
            (included.is_empty() || included.contains(&record))
                && !excluded.contains(&record)
                && scores[record] > 0
                && evalue.is_none_or(|cut| significance <= cut)
        };
        let mut want: Vec<_> =
            (0..sequences.len()).filter(is_kept).map(|record| (record as u32, scores[record])).collect();
        want.sort_by_key(|&(_, score)| Reverse(score));
        want.truncate(top.get());
        assert_eq!(
            answer(&search, &SmallScanEngine::new(&mut cases, 20_000), &[query_of(query.clone())]),
            [want],
            "trial {trial}"
        );
    }
}
