use super::*;
use crate::align::{Aligner, Alignment, Mode, reference};
use crate::engine::cpu::Cpu;
use crate::engine::{Appetite, Scored, Task};
use crate::scoring::{Choice, Substitution};
use crate::sequence::reverse_complement;
use crate::simd::Level;
use crate::testing::{Cases, encode, scheme};
use std::cmp::Reverse;

/// Makes a small database take many rounds.
struct Nibbling(Cpu, usize);

impl Engine for Nibbling {
    fn describe(&self) -> String {
        self.0.describe()
    }

    fn appetite(&self) -> Appetite {
        Appetite { cells: 100 * self.1, pairs: self.1 / 100 }
    }

    fn level(&self) -> Level {
        self.0.level
    }

    fn scan(&self, work: Work, tasks: &[Task]) -> Result<Vec<Vec<Scored>>> {
        self.0.scan(work, tasks)
    }

    fn row_scores(&self, work: Work, query: &[u8], subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.0.row_scores(work, query, subjects)
    }
}

fn answer(search: &Search, engine: &dyn Engine, queries: &[Vec<u8>]) -> Vec<Vec<(u32, u32)>> {
    let queries: Vec<_> =
        queries.iter().map(|residues| Sequence { title: "q".into(), residues: residues.clone() }).collect();
    let (mut hits, control) = (vec![Vec::new(); queries.len()], Control::default());
    let mut sink = |part: Part| {
        hits[part.query].extend(part.hits.iter().map(|hit| (hit.record, hit.score as u32)));
        Ok(())
    };
    search.run(engine, &queries, 0..search.database.subject_count(), &control, &mut sink).unwrap();
    assert_eq!(control.progress().0, control.progress().1);
    hits
}

/// As a cluster does it: ranges in any order, each starting from the cutoffs of those before.
fn answer_by_ranges(
    search: &Search,
    engine: &dyn Engine,
    queries: &[Vec<u8>],
    cases: &mut Cases,
) -> Vec<Vec<(u32, u32)>> {
    let (control, mut shares) = (Control::default(), [0, 1, 2, 3, 4]);
    let pass: Vec<_> = queries.iter().map(|query| (&query[..], &control)).collect();
    let (mut merged, mut cutoffs) = (vec![Vec::new(); queries.len()], Vec::new());
    cases.rng.shuffle(&mut shares);
    for scope in shares.map(|share| search.database.share(share, 5)) {
        let standings = search.rank_from(engine, &pass, scope, &cutoffs).unwrap();
        cutoffs = standings.iter().map(|standing| standing.cutoff).collect();
        for (hits, standing) in merged.iter_mut().zip(standings) {
            hits.extend(standing.hits.iter().map(|hit| (hit.record, hit.score)));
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
        let everything = queries.each_ref().map(|query| {
            let mut hits: Vec<_> =
                (0..).zip(sequences.iter().map(|subject| reference::score(&scheme, query, subject))).collect();
            hits.sort_by_key(|&(_, score)| Reverse(score));
            hits
        });
        for top in ["1", "3", "25", "300", "all"] {
            let min_score = cases.pick(&[0, 1, 1, 1, everything[1][sequences.len() / 40].1]);
            let options =
                Options { top: top.parse().unwrap(), min_score, screen: cases.rng.u8(..5) > 0, ..Options::default() };
            let kept = |hits: &Vec<(u32, u32)>| {
                hits.iter().copied().filter(|hit| hit.1 >= min_score).take(options.top.count()).collect()
            };
            let want: Vec<Vec<_>> = everything.iter().map(kept).collect();
            let search = Search { scheme: scheme.clone(), ..Search::new(database.clone(), options).unwrap() };
            let engine = Nibbling(Cpu { level: cases.pick(&Level::available()) }, cases.pick(&[3000, 20_000, 1 << 20]));
            assert_eq!(answer(&search, &engine, &queries), want, "round {round}, top {top}, at least {min_score}");
            if round % 3 == 0 {
                assert_eq!(answer_by_ranges(&search, &engine, &queries, &mut cases), want, "round {round}, top {top}");
            }
        }
    }
}

#[test]
fn dna_hits_take_the_better_strand_and_lie_where_they_say() {
    let mut cases = Cases { letters: encode("AAAACCCCGGGGTTTTNR"), ..Cases::new(14) };
    let lopsided = "A C G T\nA 3 -2 -4 -1\nC -3 2 -2 1\nG 0 -5 4 -3\nT -2 -2 -2 1";
    for round in 0..16 {
        let query = cases.sequence(15 + 3 * round);
        let mut sequences = vec![[query.clone(), cases.sequence(70_000), reverse_complement(&query)].concat()];
        sequences.push(
            [&reverse_complement(&query)[1..], &cases.sequence(140_000), &reverse_complement(&query)[1..]].concat(),
        );
        for length in 1..300 {
            let subject = cases.subject(&query, length);
            sequences.push(if cases.rng.bool() { reverse_complement(&subject) } else { subject });
        }
        let scoring =
            Choice { substitution: (round % 2 == 1).then(|| Substitution::Text(lopsided.into())), ..Choice::default() };
        let strands = cases.pick(&[Strands::Both, Strands::Both, Strands::Plus, Strands::Minus]);
        let options = Options { scoring, strands, alignments: true, row_scores: true, ..Options::default() };
        let search = Search::new(Arc::new(Database::of(Alphabet::Dna, &sequences).unwrap()), options).unwrap();

        let along = |subject: &[u8], strand| {
            if strand == Strand::Plus { subject.to_vec() } else { reverse_complement(subject) }
        };
        let better = |subject: &Vec<u8>| {
            let on =
                |&strand: &Strand| (Reverse(reference::score(&search.scheme, &query, &along(subject, strand))), strand);
            search.strands().iter().map(on).min().unwrap()
        };
        let mut want: Vec<_> =
            sequences.iter().map(better).zip(0..).map(|((score, strand), record)| (score, record, strand)).collect();
        want.sort_unstable();

        let (engine, control) = (Nibbling(Cpu { level: cases.pick(&Level::available()) }, 3000), Control::default());
        let ranked = search.rank(&engine, &[(&query, &control)], search.everything()).unwrap();
        let hits = search.detail(&engine, &query, &ranked[0], &control).unwrap();
        assert_eq!(
            Vec::from_iter(hits.iter().map(|hit| (Reverse(hit.score as u32), hit.record, hit.strand.unwrap()))),
            want[..25]
        );
        for hit in hits {
            let subject = along(&sequences[hit.record as usize], hit.strand.unwrap());
            assert_eq!(hit.row_scores, reference::row_scores(&search.scheme, &query, &subject));
            let aligner = Aligner {
                level: engine.level(),
                scheme: &search.scheme,
                mode: Mode::Local,
                control: &control,
                reports: false,
            };
            let mut whole = Alignment::new(
                &aligner.align(&query, &subject).unwrap(),
                &query,
                &subject,
                &search.scheme.matrix,
                Alphabet::Dna,
            );
            if hit.strand == Some(Strand::Minus) {
                (whole.subject_start, whole.subject_end) =
                    (hit.length + 1 - whole.subject_start, hit.length + 1 - whole.subject_end);
            }
            assert_eq!(hit.alignment, Some(whole), "round {round}, record {}", hit.record);
        }
    }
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
        let options =
            Options { top, evalue, include: selection(&included), exclude: selection(&excluded), ..Options::default() };
        let search = Search::new(database.clone(), options).unwrap();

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
        want.truncate(top.count());
        assert_eq!(
            answer(&search, &Nibbling(Cpu { level: Level::available()[0] }, 20_000), std::slice::from_ref(&query)),
            [want],
            "round {round}"
        );
    }
}
