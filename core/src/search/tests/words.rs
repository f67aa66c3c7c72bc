//! `--require-word` beside the whole search.

use super::*;

fn dna(cases: &mut CaseGenerator, length: usize) -> Vec<u8> {
    let bases = encode("ACGT");
    Vec::from_iter((0..length).map(|_| cases.pick(&bases)))
}

/// A copy of `source` with a change every `every` bases, except within `kept`.
fn copy(cases: &mut CaseGenerator, source: &[u8], every: usize, kept: Range<usize>) -> Vec<u8> {
    let mut copy = Vec::new();
    for (place, &base) in source.iter().enumerate() {
        match cases.rng.usize(..40) {
            _ if kept.contains(&place) || place % every > 0 => copy.push(base),
            0 => {}
            1 => {
                let length = cases.pick(&[1, 9, 40]);
                copy.extend(dna(cases, length));
            }
            _ => copy.push(crate::sequence::complement(base)),
        }
    }
    copy
}

fn hits(subjects: &[Vec<u8>], queries: &[Vec<u8>], parameters: &str, level: SimdLevel) -> Result<Vec<Vec<Hit>>> {
    hits_under(LOW_THRESHOLDS, subjects, queries, parameters, level)
}

fn hits_under(
    thresholds: SizeThresholds,
    subjects: &[Vec<u8>],
    queries: &[Vec<u8>],
    parameters: &str,
    level: SimdLevel,
) -> Result<Vec<Vec<Hit>>> {
    let (database, options) =
        (Database::from_residues(Alphabet::Dna, subjects)?, SearchOptions { alignments: true, ..options(parameters) });
    let search =
        Arc::new(Search { thresholds, ..Search::new(database.into(), options, &TranslationCache::unlimited())? });
    let queries = Vec::from_iter(queries.iter().map(|query| query_of(query.clone())));
    let mut hits = vec![Vec::new(); queries.len()];
    search.run(
        &CpuEngine { level },
        &queries,
        search.all_subjects(),
        &mut None,
        &SearchControl::default(),
        &mut |chunk: ResultChunk| {
            hits[chunk.query].extend(chunk.hits);
            Ok(())
        },
    )?;
    Ok(hits)
}

fn has_word(query: &[u8], subject: &[u8], length: usize) -> bool {
    let words = std::collections::HashSet::<&[u8]>::from_iter(query.windows(length));
    [subject.to_vec(), reverse_complement(subject)]
        .iter()
        .any(|strand| strand.windows(length).any(|word| words.contains(word)))
}

#[test]
fn a_record_with_a_word_has_the_alignment_of_the_whole_search_and_one_without_has_none() {
    let (mut cases, mut found, mut lost) = (CaseGenerator::new(62), 0, 0);
    for trial in 0..60 {
        let (word, length) = (cases.pick(&[16, 20, 28]), cases.pick(&[60, 300, 1023, 1500, 2600]));
        let query = dna(&mut cases, length);
        let subjects = [0, word, word, 2 * word].map(|kept| {
            let (start, flank) = (cases.pick(&[0, length / 3, length - kept]), cases.pick(&[0, 5, 1000, 2500]));
            // Few changes make a narrow band.
            let every = if kept > 0 { cases.pick(&[11, 11, 30, 150]) } else { 11 };
            let subject =
                [dna(&mut cases, flank), copy(&mut cases, &query, every, start..start + kept), dna(&mut cases, flank)]
                    .concat();
            if cases.rng.bool() { reverse_complement(&subject) } else { subject }
        });
        let scoring = cases.pick(&[
            "",
            "match=2&mismatch=-4&gap-open=0&gap-extend=5",
            "match=1&mismatch=-3&gap-open=2&gap-extend=1",
        ]);
        // In turn the long ones are the queries.
        let (queries, subjects) =
            if trial % 2 == 0 { (vec![query], subjects.to_vec()) } else { (subjects.to_vec(), vec![query]) };
        let level = cases.pick(&SimdLevel::available());
        let [whole, around] = [scoring, &format!("{scoring}&require-word={word}")]
            .map(|asked| hits(&subjects, &queries, asked, level).unwrap());
        for ((query, mut whole), around) in queries.iter().zip(whole).zip(around) {
            lost += whole.extract_if(.., |hit| !has_word(query, &subjects[hit.record as usize], word)).count();
            found += whole.len();
            // A gap may be placed differently at the same score, because a window's tiles start elsewhere.
            let outline = |hit: Hit| {
                (
                    hit.record,
                    hit.best.score,
                    hit.best.strand,
                    hit.best.alignment.map(|own| (own.query_end, own.subject_end)),
                )
            };
            assert_eq!(
                Vec::from_iter(around.into_iter().map(outline)),
                Vec::from_iter(whole.into_iter().map(outline)),
                "trial {trial}"
            );
        }
    }
    assert!(found > 100 && lost > 5, "{found} {lost}");
}

#[test]
fn a_thinned_window_follows_an_alignment_far_from_its_word_and_finds_each_copy() {
    let mut cases = CaseGenerator::new(63);
    let query = dna(&mut cases, 9000);
    let copies = [(0..9000, 4400), (1000..3000, 0), (5000..5900, 800), (7000..8000, 5000)]
        .map(|(chunk, word)| copy(&mut cases, &query[chunk], 12, word..word + 30));
    let subject =
        [&copies[0][..], &dna(&mut cases, 700), &copies[1], &reverse_complement(&copies[2]), &copies[3]].concat();
    let [whole, around] = ["", "&require-word=28"].map(|word| {
        let found = hits(
            std::slice::from_ref(&subject),
            std::slice::from_ref(&query),
            &format!("max-hsps=all&evalue=1e-30{word}"),
            SimdLevel::available()[0],
        );
        Vec::from_iter(
            found.unwrap()[0][0].hsps().map(|hsp| (hsp.score, hsp.alignment.as_ref().map(|own| own.subject_end))),
        )
    });
    let wordless = whole.iter().position(|&(_, end)| end.is_some_and(|end| end as usize > subject.len() - 100));
    assert_eq!((whole.len(), [&whole[..wordless.unwrap()], &whole[wordless.unwrap() + 1..]].concat()), (4, around));
}

#[test]
fn too_many_words_are_refused_for_one_query_and_not_for_a_pass() {
    let (mut cases, level) = (CaseGenerator::new(64), SimdLevel::available()[0]);
    let sequences = [2000, 12_000].map(|length| dna(&mut cases, length));
    let together = hits(&sequences[..1], &vec![sequences[0].clone(); 4], "require-word=4", level).unwrap();
    assert!(together.iter().all(|hits| hits[0].best.score == 4000));
    let error = hits(&sequences[1..], &sequences[1..], "require-word=4", level).unwrap_err();
    assert!(error.to_string().contains("q and s0 have over 65536 words"), "{error}");
}

#[test]
fn the_shipped_thresholds_refuse_too_many_words_and_reuse_only_the_same_long_query() {
    let mut cases = CaseGenerator::new(65);
    let search = |subjects: &[Vec<u8>], queries: &[Vec<u8>], parameters| {
        hits_under(SizeThresholds::default(), subjects, queries, parameters, SimdLevel::available()[0])
    };
    let repeats = [dna(&mut cases, 30_000)];
    let error = search(&repeats, &repeats, "require-word=4").unwrap_err();
    assert!(error.to_string().contains("over 4194304 words"), "{error}");

    let long = [(); 2].map(|()| dna(&mut cases, SizeThresholds::default().cached_query_length));
    let subjects = [long[0][100..400].to_vec(), long[1][60_000..60_200].to_vec()];
    let queries = [0, 0, 1, 0].map(|index| long[index].clone());
    let found = search(&subjects, &queries, "require-word=28").unwrap();
    let starts = Vec::from_iter(found.iter().flatten().map(|hit| hit.best.alignment.as_ref().unwrap().query_start));
    assert_eq!(starts, [101, 101, 60_001, 101]);
}
