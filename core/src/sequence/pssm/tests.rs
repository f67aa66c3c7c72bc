//! Tests of reading and writing PSSMs as text.

use super::*;
use crate::sequence::decode;
use crate::testing::CaseGenerator;

const COLUMN_HEADERS: &str = "A  R  N  D  C  Q  E  G  H  I  L  K  M  F  P  S  T  W  Y  V";

fn pssm_text(rows: &[&str]) -> String {
    format!("{COLUMN_HEADERS}\n{}", String::from_iter(rows.iter().map(|row| format!("{row}{}\n", " 0".repeat(17)))))
}

fn random_query(cases: &mut CaseGenerator, id: &str, max_magnitude: i8) -> Query {
    let length = cases.pick(&[1, 2, 30]);
    let query = Sequence::new(id, cases.sequence(length));
    let position = |_| PssmPosition {
        scores: std::array::from_fn(|_| cases.rng.i8(-max_magnitude..=max_magnitude)),
        percentages: std::array::from_fn(|_| cases.rng.u8(..=100)),
        information: f32::from(cases.rng.u8(..)) / 100.0,
        weight: 12.5,
    };
    let pssm = Pssm { positions: (0..length).map(position).collect(), is_composition_corrected: length > 1 };
    Query { sequence: query, pssm: Some(pssm) }
}

#[test]
fn pssms_are_read_as_they_were_written() {
    let mut cases = CaseGenerator::new(30);
    for max_magnitude in [9, 10, 99, 100, 127] {
        let queries = ["sp|P1|A", "odd,", "ü"].map(|id| random_query(&mut cases, id, max_magnitude));
        let text = String::from_iter(queries.iter().map(write));
        for ending in ["\n", "\r\n", "\r"] {
            assert_eq!(read(&text.replace('\n', ending)).unwrap(), queries);
        }
        assert!(
            text.lines().filter(|line| line.starts_with("    1")).all(|line| line.split_whitespace().count() == 44)
        );
    }
}

#[test]
fn scores_may_run_together_and_columns_come_in_any_order() {
    let text = pssm_text(&["1 m  -1-10-12", "2,*,\u{2212}3,127,-127"]).replacen("A  R", "R  A", 1);
    let [query] = &read(&text).unwrap()[..] else { panic!() };
    let positions = query.positions().unwrap();
    assert_eq!(
        (query.id(), decode(&query.residues), &query.lowercase[..]),
        ("Query_1", "M*".into(), &[true, false][..])
    );
    assert_eq!([&positions[0].scores[..4], &positions[1].scores[..4]], [[-10, -1, -12, 0], [127, -3, -127, 0]]);
}

#[test]
fn bad_pssms_name_the_line_and_the_cause() {
    let long = Vec::from_iter((1..=MAX_POSITIONS + 1).map(|number| format!("{number} A 1 2 3")));
    for (text, cause) in [
        (String::new(), "line 1: the file ends"),
        (">q\nMKW".into(), "line 1: expected the amino acids"),
        (format!("\n\n{COLUMN_HEADERS}"), "line 3: a PSSM has no positions"),
        (COLUMN_HEADERS.replace('W', "X"), "line 1: the first 20 columns lack W"),
        (format!("{COLUMN_HEADERS} X"), "no other column"),
        (pssm_text(&["1 M 1 2 3", "3 K 1 2 3"]), "line 3: expected position 2"),
        (pssm_text(&["1 MK 1 2 3"]), "line 2: expected the query's letter"),
        (pssm_text(&["1 M 1 2"]), "line 2: position 1 has 19 numbers"),
        (pssm_text(&["1 M 1 2 3", "2 K 1 2 3 4"]), "line 3: position 2 has 21 numbers; expected 20"),
        (pssm_text(&["1 M 1 2 1.5"]), "line 2: \"1.5\" is not a whole number"),
        (pssm_text(&["1 M 1 2 -128"]), "-127 to 127"),
        (pssm_text(&["1 M 1 2 3"]) + "2", "line 3: position 2 is cut short"),
        (pssm_text(&["1 M 1 2 3"]) + HEADER_PREFIX, "line 3: the file ends"),
        (
            pssm_text(&Vec::from_iter(long.iter().map(String::as_str))),
            "line 65537: query Query_1 is over a PSSM's limit",
        ),
    ] {
        let error = read(&text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn fuzzed_pssms_are_refused_with_a_line_or_round_trip() {
    let mut cases = CaseGenerator::new(31);
    let mut accepted = 0;
    for _ in 0..CaseGenerator::fuzz_trials() {
        let text = write(&random_query(&mut cases, "q", 11));
        match read(&String::from_utf8_lossy(&cases.corrupt(text.as_bytes()))) {
            Ok(queries) => {
                let scores = |query: &Query| {
                    Vec::from_iter(query.positions().into_iter().flatten().map(|position| position.scores))
                };
                assert_eq!(scores(&queries[0]).len(), queries[0].residues.len());
                assert_eq!(scores(&read(&write(&queries[0])).unwrap()[0]), scores(&queries[0]));
                accepted += 1;
            }
            Err(error) => assert!(error.to_string().starts_with("line "), "{error}"),
        }
    }
    assert!(accepted > 50);
}
