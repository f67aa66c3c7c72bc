mod families;
mod words;

use super::*;
use crate::answer::{Hit, PART_BYTES, Part};
use crate::engine::cpu::Cpu;
use crate::engine::{Appetite, Cards, Scored, Task};
use crate::options::{Declared, Selection};
use crate::pair::{Aligner, Matchup, Mode, Stretch, reference};
use crate::sequence::pssm::{AMINO_ACIDS, Position};
use crate::sequence::{Strand, Translator, reverse_complement};
use crate::testing::{Cases, encode, scheme};
use std::cmp::Reverse;
use swoop_simd::{Level, Rows};

/// From the parameters of a URL.
fn options(parameters: &str) -> SearchOptions {
    let mut options = SearchOptions::default();
    for (name, value) in parameters.split('&').filter_map(|parameter| parameter.split_once('=')) {
        options.set(name, value).unwrap().unwrap();
    }
    options
}

/// Makes a small database take many rounds.
struct Nibbling {
    cpu: Cpu,
    bite: usize,
    takes_bundles: bool,
    /// With these it is planned for as GPUs are.
    cards: Option<Cards>,
}

impl Nibbling {
    fn new(cases: &mut Cases, bite: usize) -> Self {
        let cpu = Cpu { level: cases.pick(&Level::in_every_tuning()) };
        let (wave, least_cells) = (cases.pick(&[1, 400]), bite * cases.pick(&[1, 30, 1000]));
        let cards = Cards { count: cases.pick(&[1, 3]), wave, least_cells, bytes: cases.pick(&[0, usize::MAX]) };
        Self { cpu, bite, takes_bundles: cases.rng.u8(..4) > 0, cards: cases.rng.bool().then_some(cards) }
    }
}

impl Engine for Nibbling {
    fn describe(&self) -> String {
        self.cpu.describe()
    }

    fn appetite(&self) -> Appetite {
        Appetite { cells: 100 * self.bite, pairs: self.bite / 100 }
    }

    fn takes_bundles(&self) -> bool {
        self.takes_bundles
    }

    fn cards(&self) -> Option<Cards> {
        self.cards
    }

    fn level(&self) -> Level {
        self.cpu.level
    }

    fn scan(&self, work: Work, tasks: &[Task]) -> Result<Vec<Vec<Scored>>> {
        self.cpu.scan(work, tasks)
    }

    fn row_scores(&self, work: Work, query: Rows, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.cpu.row_scores(work, query, subjects)
    }
}

fn with_other_table(cases: &mut Cases, scheme: &Scheme, query: Sequence) -> Sequence {
    let table = cases.other_table(scheme, &query.residues);
    let position =
        |row| Position { scores: AMINO_ACIDS.map(|acid| table.rows().score(row, acid) as i8), ..Position::default() };
    Sequence { pssm: Some((0..table.rows().len()).map(position).collect()), ..query }
}

fn answer(search: &Arc<Search>, engine: &dyn Engine, queries: &[Sequence]) -> Vec<Vec<(u32, u32)>> {
    let (mut hits, control) = (vec![Vec::new(); queries.len()], Control::default());
    let mut sink = |part: Part| {
        hits[part.query].extend(part.hits.iter().map(|hit| (hit.record, hit.best.score as u32)));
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
    queries: &[Sequence],
    cases: &mut Cases,
) -> Vec<Vec<(u32, u32)>> {
    let (control, mut shares) = (Control::default(), [0, 1, 2, 3, 4]);
    let pass: Vec<_> = queries.iter().map(|query| (query, &control)).collect();
    let (mut merged, mut cutoffs) = (vec![Vec::new(); queries.len()], Vec::new());
    cases.rng.shuffle(&mut shares);
    for scope in shares.map(|share| search.database.share(share, 5)) {
        let standings = search.rank_from(engine, &pass, scope, &cutoffs).unwrap();
        cutoffs = standings.iter().map(|standing| standing.cutoff).collect();
        for (hits, standing) in merged.iter_mut().zip(standings) {
            hits.extend(standing.hits.iter().map(|hit| (hit.record, hit.best.score)));
            hits.sort_by_key(|&(record, score)| (Reverse(score), record));
            hits.truncate(search.most_hits());
        }
    }
    merged
}

#[test]
fn the_answer_is_that_of_sorting_every_reference_score() {
    let mut cases = Cases::new(7);
    for round in 0..60 {
        let scheme = cases.scheme();
        let queries = [1 + round % 20, 40 + 2 * round].map(|length| cases.sequence(length));
        let mut sequences: Vec<Vec<u8>> = Vec::new();
        for record in 0..cases.pick(&[1, 40, 700, 1500]) {
            let length = cases.rng.usize(1..170);
            sequences.push(match cases.rng.u8(..12) {
                0 if record > 0 => sequences[cases.rng.usize(..record)].clone(),
                1 | 2 => cases.subject(&queries[1], length),
                _ => cases.sequence(length),
            });
        }
        let database = Arc::new(Database::of(Alphabet::Protein, &sequences).unwrap());
        let mut queries = queries.map(|residues| Sequence::new("q", residues));
        if round % 2 == 1 {
            queries[1] = with_other_table(&mut cases, &scheme, queries[1].clone());
        }
        let tailoring =
            cases.pick(&["", "", "composition=true", "mask=low-complexity", "mask=low-complexity&composition=true"]);
        let under = |options| {
            Arc::new(Search::under(scheme.clone(), database.clone(), options, &Translations::unlimited()).unwrap())
        };
        let everything = queries.each_ref().map(|query| {
            let table = under(options(tailoring)).reading.choosing.table(query.into());
            let score = |subject: &Vec<u8>| {
                reference::row_scores(table.rows(), scheme.gaps, subject).into_iter().fold(0, u32::max)
            };
            let mut hits: Vec<_> = (0..).zip(sequences.iter().map(score)).collect();
            hits.sort_by_key(|&(_, score)| Reverse(score));
            hits
        });
        for top in ["1", "3", "25", "300", "all"] {
            let min_score = cases.pick(&[0, 1, 1, 1, everything[1][sequences.len() / 40].1]);
            let options =
                options(&format!("{tailoring}&top={top}&min-score={min_score}&no-screen={}", cases.rng.u8(..5) == 0));
            let kept = |hits: &Vec<(u32, u32)>| {
                hits.iter().copied().filter(|hit| hit.1 >= min_score).take(options.top.get()).collect()
            };
            let want: Vec<Vec<_>> = everything.iter().map(kept).collect();
            let search = under(options);
            let bite = cases.pick(&[3000, 20_000, 1 << 20]);
            let engine = Nibbling::new(&mut cases, bite);
            assert_eq!(answer(&search, &engine, &queries), want, "round {round}, top {top}, at least {min_score}");
            if round % 3 == 0 {
                assert_eq!(answer_by_ranges(&search, &engine, &queries, &mut cases), want, "round {round}, top {top}");
            }
        }
    }
}

/// A record's hit from the whole matrices of all its strands and frames, with no engine.
fn whole_hit(search: &Search, translators: &[Translator; 2], query: &[u8], subject: &[u8]) -> Option<Hit> {
    let (options, control, gaps) = (&search.options, Control::default(), search.scheme.gaps);
    let read = |residues: &[u8], frame: Frame, side: usize| {
        let mut letters = if frame.phase.is_some() { Vec::new() } else { residues.to_vec() };
        frame.phase.inspect(|_| translators[side].reader(frame)(residues, &mut letters));
        letters
    };
    let mut readings = Vec::new();
    for &pairing in &search.reading.pairings {
        let (a, b) = (read(query, pairing.query, 0), read(subject, pairing.subject, 1));
        readings.extend((!a.is_empty() && !b.is_empty()).then(|| (pairing, search.scheme.matrix.table(&a), a, b)));
    }
    let lengths = [query.len(), subject.len()];
    let matchups = Vec::from_iter(readings.iter().map(|(pairing, table, query, subject)| Matchup {
        pairing: *pairing,
        rows: table.rows(),
        query,
        subject,
        lengths,
    }));
    let rows = Vec::from_iter(
        matchups
            .iter()
            .map(|matchup| reference::row_scores(matchup.rows, gaps, &matchup.letters(0..matchup.subject.len()))),
    );
    let stretch = |matchup: usize| {
        let score = rows[matchup].iter().copied().fold(0, u32::max) as i32;
        Stretch { matchup, columns: 0..matchups[matchup].subject.len(), score }
    };
    let (tracer, aligner) = (
        search.tracer(),
        Aligner { level: Level::available()[0], gaps, mode: Mode::Local, control: &control, reports: false },
    );
    let passes = |stretch: &Stretch| {
        let evalue = tracer.hsp(&matchups[stretch.matchup], stretch.score, None).evalue;
        stretch.score > 0 && options.evalue.is_none_or(|cut| evalue <= Some(cut))
    };
    let stretches = Vec::from_iter((0..matchups.len()).map(stretch).filter(passes));
    let first = stretches.iter().min_by_key(|stretch| Reverse(stretch.score))?;
    let (hit, matchup) = if options.looks_further() {
        tracer.several(&aligner, &matchups, |several| several.find(stretches)).unwrap()
    } else {
        let path = matchups[first.matchup].align(&aligner, first.columns.clone()).unwrap();
        (Hit { best: tracer.hsp(&matchups[first.matchup], first.score, Some(&path)), ..Hit::default() }, first.matchup)
    };
    Some(Hit { length: subject.len() as u32, row_scores: rows[matchup].clone(), ..hit })
}

#[test]
fn hits_on_every_strand_and_frame_are_those_of_the_whole_matrices() {
    let mut cases = Cases { letters: encode(&("ACGT".repeat(12) + "NR")), ..Cases::new(14) };
    let lopsided = "matrix-text=A C G T\nA 3 -5 -6 -4\nC -5 2 -4 1\nG -3 -7 4 -5\nT -6 -4 -6 1&min-score=32";
    let ways = ["", lopsided, "translate=query&query-gencode=4", "translate=database&db-gencode=2", "translate=both"];
    let (mut further, mut gathered) = (0, 0);
    for round in 0..35 {
        let (way, gene) = (ways[round % 5], cases.sequence(30 + 2 * round));
        let copy = |cases: &mut Cases, length: usize| {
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
            standard.reader(Frame::all(&[Strand::Plus], true)[0])(&[&bases[..], &gene[..3]].concat(), dna);
        };
        match round % 5 {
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
            Database::of(if round % 5 == 2 { Alphabet::Protein } else { Alphabet::Dna }, &sequences).unwrap();
        let options = SearchOptions { alignments: true, row_scores: true, ..options(&parameters) };
        let search = Arc::new(Search::new(Arc::new(database), options, &Translations::unlimited()).unwrap());

        let translators = [search.options.query_gencode, search.options.db_gencode].map(Translator::new);
        let hit = |(subject, record): (&Vec<u8>, u32)| {
            Some(Hit { record, title: format!("s{record}"), ..whole_hit(&search, &translators, &query, subject)? })
        };
        let mut want = Vec::from_iter(sequences.iter().zip(0..).filter_map(hit));
        want.retain(|hit| hit.rank().0.0 >= search.options.min_score as i32);
        want.sort_by_key(Hit::rank);
        want.truncate(search.most_hits());
        want.sort_by_key(Hit::order);

        let (engine, control) = (Nibbling::new(&mut cases, 3000), Control::default());
        let (mut hits, queries) = (Vec::new(), [Sequence::new("q", query)]);
        search
            .run(&engine, &queries, search.everything(), &mut None, &control, &mut |part| {
                hits.extend(part.hits);
                Ok(())
            })
            .unwrap();
        assert_eq!(
            (hits.len(), control.progress().0),
            (want.len(), control.progress().1),
            "round {round}: {parameters}"
        );
        hits.iter().zip(&want).for_each(|(hit, want)| assert_eq!(hit, want, "round {round}: {parameters}"));
        further += hits.iter().map(|hit| hit.further.len()).sum::<usize>();
        let ranked = search.rank(&engine, &[(&queries[0], &control)], search.everything()).unwrap();
        gathered += ranked[0].iter().filter(|hit| hit.others.is_some()).count();
    }
    assert!(further > 100 && gathered > 5, "{further}, {gathered}");
}

#[test]
fn a_split_hit_waits_for_the_later_parts_that_outrank_it() {
    let mut cases = Cases::new(24);
    let query = cases.sequence(120);
    let sequences = Vec::from_iter((0..60).map(|_| cases.relative(&query)));
    let database = Arc::new(Database::of(Alphabet::Protein, &sequences).unwrap());
    let options = SearchOptions { row_scores: true, ..options("top=all&split-drop=5") };
    let search = Arc::new(Search::new(database, options, &Translations::unlimited()).unwrap());
    let (engine, control, query) =
        (Cpu { level: Level::available()[0] }, Control::default(), Sequence::new("q", query));
    let ranked = search.rank(&engine, &[(&query, &control)], search.everything()).unwrap();
    // Parts are sized by the query, so a long stand-in makes many.
    let (queries, mut parts) = ([Sequence::new("q", vec![0; PART_BYTES / 20])], Vec::new());
    let means = Means {
        rank: &|_, _| Ok(ranked.clone()),
        detail: &|_, parts| parts.iter().map(|(_, part)| search.detail(&engine, &query, part, &control)).collect(),
        here: None,
    };
    search
        .answer(&queries, means, &mut None, &control, &mut |part| {
            parts.push(part);
            Ok(())
        })
        .unwrap();
    let hits = Vec::from_iter(parts.iter().flat_map(|part| &part.hits));
    assert!(parts.len() > 5 && hits.len() == ranked[0].len());
    assert!(hits.is_sorted_by_key(|hit| hit.order()) && !hits.is_sorted_by_key(|hit| hit.rank()));
}

#[test]
fn cuts_by_evalue_and_by_list_come_before_the_top_is_taken() {
    let mut cases = Cases::new(15);
    let query = cases.sequence(90);
    let mut sequences: Vec<_> = (0..2500)
        .map(
            |index| {
                if index % 30 == 0 { cases.subject(&query, 5 + index % 200) } else { cases.sequence(5 + index % 400) }
            },
        )
        .collect();
    sequences.extend_from_within(..300);
    let database = Arc::new(Database::of(Alphabet::Protein, &sequences).unwrap());
    let scores: Vec<u32> =
        sequences.iter().map(|subject| reference::score(&scheme("BLOSUM62", 11, 1), &query, subject)).collect();
    for round in 0..40 {
        let mut some =
            |every: usize| Vec::from_iter((0..sequences.len()).filter(|_| every > 0 && cases.rng.usize(..every) == 0));
        let (included, excluded) = (some([0, 1, 2, 40][round % 4]), some([0, 3, 0][round % 3]));
        let selection = |records: &[usize]| Selection {
            ids: records.iter().map(|record| format!("s{record}")).collect(),
            taxa: Vec::new(),
        };
        let (top, evalue) = (
            cases.pick(&["5", "60", "all"]).parse().unwrap(),
            cases.pick(&[None, Some(1e-9), Some(0.5), Some(10.0), Some(300.0)]),
        );
        let mut options = SearchOptions { top, evalue, ..SearchOptions::default() };
        (options.lists.include, options.lists.exclude) = (selection(&included), selection(&excluded));
        let search = Arc::new(Search::new(database.clone(), options, &Translations::unlimited()).unwrap());

        let is_kept = |&record: &usize| {
            let significance =
                search.statistics.unwrap().evalue(scores[record], query.len(), sequences[record].len(), search.space);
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
            answer(&search, &Nibbling::new(&mut cases, 20_000), &[Sequence::new("q", query.clone())]),
            [want],
            "round {round}"
        );
    }
}
