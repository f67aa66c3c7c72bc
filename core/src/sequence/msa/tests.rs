//! Tests of the parsers of multiple alignments.

use super::*;
use crate::profile::{PssmInputFormat, PssmPositionBudget};
use crate::scoring::ScoreMatrix;
use crate::sequence::decode;
use crate::testing::CaseGenerator;

const FORMATS: [&str; 7] = [
    ">q\nMK--W\nCHY\n>a\n-RAAW-HF\n\n>b\n--G-----\n>c\nl---ycq-\n",
    "#6\t1\n>ss_pred\nCCHHHC\n>q\nMKWCHY\n>a\n-RaaW-HF\n>b\n--g----\n>c\nL-YCQ-\0",
    ">q\nMK..WCHY\n>a\n-RaaW-HF\n>b\n--g.----\n>c\nL-..YCQ-\n",
    "# STOCKHOLM 1.0\n#=GF ID x\n\nq MK..W\na .RaaW\n#=GR a PP .999*\nb ..g..\nc L-..Y\n\n\
     q CHY\na -HF\nb ...\nc CQ.\n#=GC RF xxx\n//\n",
    "CLUSTAL W (1.83)\n\n\nq   MK--W 3\na   -RAAW 4\nb   --G-- 1\nc   L---Y 2\n        :\n\n\
     q   CHY\na   -HF\nb   ---\nc   CQ-\n     .\n",
    "# STOCKHOLM 1.0\nq MKW\n\na .RW\nc L-Y\nc CQ.\nq CHY\na -HF\n//\n",
    "Biopython 1.85 multiple sequence alignment\n\nq MKW\nq -RW\nq L-Y\n\nq CHY\nq -HF\nq CQ-\n",
];

#[test]
fn every_format_gives_the_same_alignment() {
    for (text, ending) in FORMATS.iter().flat_map(|text| ["\n", "\r\n", "\r"].map(|ending| (text, ending))) {
        let [Msa { query, aligned }] = &read(&text.replace('\n', ending)).unwrap()[..] else { panic!("{text}") };
        let rows =
            Vec::from_iter(aligned.iter().map(|sequence| format!("{} {}", sequence.start, decode(&sequence.letters))));
        assert_eq!(
            (query.id(), &*decode(&query.residues), &*rows.join(", ")),
            ("q", "MKWCHY", "1 RW?HF, 0 L?YCQ"),
            "{text}"
        );
    }
    assert_eq!(read(&FORMATS[3].repeat(3)).unwrap().len(), 3);
    assert_eq!(
        read(">q\nMkkW*\n>a\nLY*").unwrap()[0].aligned,
        [AlignedSequence::new(0, b"L--Y".iter().copied()).unwrap()]
    );
}

#[test]
fn bad_alignments_name_the_line_and_the_cause() {
    for (text, cause) in [
        ("", "line 1: there is no alignment"),
        ("\nMKW", "line 2: expected an alignment"),
        (">q\nMKW\n>a\nMK", "line 3: a has 2 columns, and the query 3"),
        (">q\nMKW\n>a\nMKwwwww", "line 3: a has 2 columns without its insertions"),
        (">q\nMKW\n>a\nM\n?W", "line 5: a: '?' is neither"),
        (">q\n---\n>a\nMKW", "line 1: the query q has no residues"),
        (">q\nmkw\n>a\nmk", "line 3: a has 2 columns, and"),
        (">P1;q\ntitle\nMKW*", "line 1: this is PIR"),
        (">q\nMkwkwkwkwkw\n>a\nM", "line 1: nearly all of the query is in lower case"),
        ("# STOCKHOLM 1.0\nq MKW\na MKW\n", "line 3: the alignment does not end with //"),
        ("# STOCKHOLM 1.0\n//", "line 2: the alignment has no sequences"),
        ("CLUSTAL\n\nq MK\na MK\n\na W\nq W", "line 6: expected q"),
        ("CLUSTAL\n\nq MK\na MK\n\nq W\n", "line 7: the block lacks a"),
        ("CLUSTAL\n\nq MK\n\nq W\na W", "line 6: a comes after the last row"),
        (&format!(">q\n{}", "A".repeat(pssm::MAX_POSITIONS + 1)), "line 1: query q is over a PSSM's limit"),
    ] {
        let error = read(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn fuzzed_alignments_are_refused_with_a_line_or_give_a_pssm() {
    let mut cases = CaseGenerator::new(32);
    let matrix = ScoreMatrix::named("BLOSUM62").unwrap();
    let mut accepted = 0;
    for trial in 0..CaseGenerator::fuzz_trials() {
        match PssmInputFormat::Msa.read(
            &String::from_utf8_lossy(&cases.corrupt(FORMATS[trial % 7].as_bytes())),
            &matrix,
            &mut PssmPositionBudget::unlimited(),
        ) {
            Ok(queries) => {
                assert_eq!(queries[0].positions().unwrap().len(), queries[0].residues.len());
                accepted += 1;
            }
            Err(error) => assert!(error.to_string().starts_with("line "), "{error}"),
        }
    }
    assert!(accepted > 50);
}
