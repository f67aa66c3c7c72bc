//! Searches of near copies, in which subjects share bundles and so do queries.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::*;
use crate::engine::{ScanPrecision, SubjectList};

/// Counts the cells that are screened: against single subjects, and against bundles.
struct CellCountingEngine(SmallScanEngine, [AtomicUsize; 2]);

impl CellCountingEngine {
    fn new(cases: &mut CaseGenerator) -> Self {
        let scan_size = cases.pick(&[3000, 20_000, 1 << 20]);
        // The engine's own tests cover the slowest level.
        let levels = SimdLevel::all_tunings();
        let cpu = CpuEngine { level: cases.pick(&levels[..(levels.len() - 1).max(1)]) };
        Self(SmallScanEngine { cpu, takes_bundles: true, ..SmallScanEngine::new(cases, scan_size) }, Default::default())
    }

    fn cells(&self) -> [usize; 2] {
        self.1.each_ref().map(|cells| cells.load(Relaxed))
    }
}

impl Engine for CellCountingEngine {
    fn describe(&self) -> String {
        self.0.describe()
    }

    fn scan_limits(&self) -> ScanLimits {
        self.0.scan_limits()
    }

    fn supports_bundles(&self) -> bool {
        true
    }

    fn gpu_capacity(&self) -> Option<GpuCapacity> {
        self.0.gpus
    }

    fn level(&self) -> SimdLevel {
        self.0.level()
    }

    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>> {
        for task in tasks {
            if let (SubjectList::Range(range), ScanPrecision::Bound { .. }) = (&task.subjects, task.precision) {
                self.1[usize::from(context.sequences.holds_bundles)]
                    .fetch_add(task.query.len() * context.sequences.total_length(range.clone()), Relaxed);
            }
        }
        self.0.scan(context, tasks)
    }

    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.0.row_scores(context, query, subjects)
    }
}

/// Leaves out none of the records, a few, or most.
fn exclude_some(cases: &mut CaseGenerator, options: &mut SearchOptions, records: usize) -> Vec<bool> {
    let share = cases.pick(&[0.0, 0.0, 0.1, 0.8]);
    let is_out = Vec::from_iter((0..records).map(|_| cases.rng.f64() < share));
    options.lists.exclude.ids =
        (0..records).filter(|&record| is_out[record]).map(|record| format!("s{record}")).collect();
    is_out
}

#[test]
fn bundles_lose_nothing_under_any_profile_filter_cutoff_or_shard() {
    let (mut cases, mut against_bundles) = (CaseGenerator::new(45), 0);
    for trial in 0..24 {
        let scheme = if trial % 2 == 0 { scheme("BLOSUM62", 11, 1) } else { cases.scheme() };
        let (mut query, count) = (query_of(cases.sequence(20 + 4 * trial)), cases.pick(&[30, 300, 500]));
        let sequences = cases.families(&query.residues, count, 130);
        let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
        if trial % 3 == 2 {
            query = with_perturbed_pssm(&mut cases, &scheme, query);
        }
        let profile_options = cases.pick(&["", "", "composition=true", "mask=low-complexity"]);
        let profile =
            search_with(&scheme, &database, options(profile_options)).frames.for_ranking.build((&query).into());
        let score = |subject: &Vec<u8>| {
            reference::row_scores(profile.as_slice(), scheme.gaps, subject).into_iter().fold(0, u32::max)
        };
        let mut everything: Vec<(u32, u32)> = (0..).zip(sequences.iter().map(score)).collect();
        everything.sort_by_key(|&(_, score)| Reverse(score));

        for top in ["1", "8", "60", "all"] {
            let least = cases.pick(&[1, everything[sequences.len() / 15].1.max(1)]);
            let cut = if trial % 2 == 0 { cases.pick(&["", "evalue=10", "evalue=1e-4"]) } else { "" };
            let mut options = options(&format!("{profile_options}&top={top}&min-score={least}&{cut}"));
            let is_out = exclude_some(&mut cases, &mut options, sequences.len());
            let search = search_with(&scheme, &database, options);
            let is_kept = |&(record, score): &(u32, u32)| {
                let evalue = |statistics: KarlinStatistics| {
                    statistics.evalue(
                        score,
                        query.residues.len(),
                        sequences[record as usize].len(),
                        search.significance.space,
                    )
                };
                score >= least
                    && !is_out[record as usize]
                    && (cut.is_empty() || search.significance.statistics.map(evalue) <= search.options.evalue)
            };
            let want = [Vec::from_iter(everything.iter().copied().filter(is_kept).take(search.max_hits()))];
            let (engine, queries) = (CellCountingEngine::new(&mut cases), std::slice::from_ref(&query));
            assert_eq!(answer(&search, &engine, queries), want, "trial {trial}, top {top}");
            assert_eq!(answer_by_ranges(&search, &engine, queries, &mut cases), want, "trial {trial}, top {top}");
            against_bundles += usize::from(engine.cells()[1] > 0);
            assert_eq!(answer(&as_shipped(&search), &engine, queries), want, "trial {trial}, top {top}");
        }
    }
    assert!(against_bundles > 40, "{against_bundles}");
}

/// As the command line gives them: in batches that share a symmetry cache.
fn answer_in_batches(
    search: &Arc<Search>,
    engine: &dyn Engine,
    batches: &[&[Query]],
    scope: Range<u32>,
) -> Vec<Vec<(u32, u32)>> {
    let (mut hits, mut symmetry_cache, control) = (Vec::new(), None, SearchControl::default());
    for batch in batches {
        let first = hits.len();
        let mut sink = |chunk: ResultChunk| {
            assert!(chunk.is_last && first + chunk.query == hits.len());
            hits.push(Vec::from_iter(chunk.hits.iter().map(|hit| (hit.record, hit.best.score as u32))));
            Ok(())
        };
        search.run(engine, batch, scope.clone(), &mut symmetry_cache, &control, &mut sink).unwrap();
    }
    assert_eq!(control.progress().0, control.progress().1);
    hits
}

#[test]
fn all_against_all_is_the_answer_without_the_screen() {
    let mut cases = CaseGenerator::new(46);
    for trial in 0..30 {
        let scheme = if trial % 3 > 0 { scheme("BLOSUM62", 11, 1) } else { cases.scheme() };
        let (domain, count) = (cases.sequence(70), cases.pick(&[15, 70, 120]));
        let sequences = cases.families(&domain, count, 120);
        let database = Arc::new(Database::from_residues(Alphabet::Protein, &sequences).unwrap());
        // Some records are no query, some come twice, and some queries are no record.
        let mut queries = Vec::from_iter(sequences.iter().filter(|_| cases.rng.u8(..10) > 0).cloned());
        queries.extend_from_within(..queries.len() / 8);
        queries.extend(cases.family(&sequences[0], 4));
        cases.rng.shuffle(&mut queries);
        let mut queries = Vec::from_iter(queries.into_iter().map(query_of));
        queries[3] = with_perturbed_pssm(&mut cases, &scheme, queries[3].clone());

        let choices = [
            &["", "", "", "composition=true", "mask=low-complexity&soft-mask=true"][..],
            &["top=3", "top=25", "top=all"],
            if trial % 3 > 0 {
                &["evalue=1e-7", "evalue=1e-12", "min-score=85"]
            } else {
                &["min-score=90", "min-score=200"]
            },
        ];
        let parameters = choices.map(|choices| cases.pick(choices)).join("&");
        let mut options = options(&parameters);
        exclude_some(&mut cases, &mut options, sequences.len());
        // A shard's own hits depend on the cutoffs that its pilot happens to find.
        let scope = if parameters.contains("all") && cases.rng.bool() {
            database.shard_range(1, 2)
        } else {
            database.shard_range(0, 1)
        };
        let (first, rest) = queries.split_at(queries.len() * cases.pick(&[7, 10]) / 10);
        let batches = [first, &rest[..rest.len() / 2], &rest[rest.len() / 2..]];
        let [want, got] = [true, false].map(|no_screen| {
            let search = search_with(&scheme, &database, SearchOptions { no_screen, ..options.clone() });
            answer_in_batches(&search, &CellCountingEngine::new(&mut cases), &batches, scope.clone())
        });
        assert_eq!(got, want, "trial {trial}: {parameters}");
        let shipped = as_shipped(&search_with(&scheme, &database, options));
        let got = answer_in_batches(&shipped, &CellCountingEngine::new(&mut cases), &batches, scope);
        assert_eq!(got, want, "trial {trial}: {parameters}");
    }
}

#[test]
fn symmetry_and_query_bundles_each_save_their_share_of_the_cells() {
    let mut cases = CaseGenerator { letters: encode("ACDEFGHIKLMNPQRSTVWY"), ..CaseGenerator::new(47) };
    let unrelated = Vec::from_iter(
        (0..400).map(|index| Vec::from_iter((0..60 + index / 8).map(|_| cases.pick(&cases.letters.clone())))),
    );
    let database = Arc::new(Database::from_residues(Alphabet::Protein, &unrelated).unwrap());
    let search = search_with(&scheme("BLOSUM62", 11, 1), &database, options("evalue=1e-12&top=100"));
    let mut share = |queries: Vec<Vec<u8>>| {
        let queries = Vec::from_iter(queries.into_iter().map(query_of));
        let engine = CellCountingEngine::new(&mut cases);
        assert!(answer(&search, &engine, &queries).iter().all(|hits| hits.len() == 1));
        engine.cells().iter().sum::<usize>() as f64 / search.cells(&queries, search.all_subjects()) as f64
    };
    let symmetric = share(unrelated.clone());
    let related = share(unrelated[..50].iter().flat_map(|source| (1..5).map(|cut| source[cut..].to_vec())).collect());
    assert!((0.45..0.55).contains(&symmetric) && (0.2..0.3).contains(&related), "{symmetric}, {related}");
}
