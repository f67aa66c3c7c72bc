//! Checks that a search on a GPU prints the same bytes as on the CPU. With `SWOOP_REAL_GPU` set, these tests run on the
//! machine's consensus GPUs in place of the simulator.

use super::{several_batches, simulated, simulator};
use crate::support::{TestDir, run_ok};

const ARCHITECTURES: [&str; 3] = ["ARCH=75", "ARCH=89", "ARCH=90"];
const EVERYTHING: &str = "--top all --min-score 0 --outfmt '6 qseqid sseqid score'";

/// Asserts that a search gives the CPU's output on each of `machines`, which are settings of the simulator.
fn conforms(dir: &TestDir, machines: &[&str], flags: &str) {
    let line =
        format!("search {} -d db.fa {flags}", if dir.path("q.pssm").exists() { "--pssm q.pssm" } else { "-q q.fa" });
    let want = dir.run(&line);
    assert!(!want.is_empty());
    if std::env::var_os("SWOOP_REAL_GPU").is_some() {
        assert!(dir.run(&format!("{line} --device cuda")) == want, "{flags}");
    } else if simulator().is_some() {
        for (seed, machine) in machines.iter().enumerate() {
            assert!(run_ok(&mut simulated(dir, &format!("{machine} SEED={seed}"), &line)) == want, "{machine} {flags}");
        }
    }
}

#[test]
fn every_tile_shape_full_and_one_row_over() {
    let mut dir = TestDir::new();
    let source = dir.random_protein(513);
    let heights = [2, 3, 4, 5, 6, 8, 10, 12, 14, 15, 16, 18, 20, 22, 24, 26, 28, 30, 32, 64].map(|shape| 8 * shape);
    let lengths = heights.iter().flat_map(|height| [height - 1, *height, height + 1]).chain([1]);
    // Every query ends in the same letters, so the planted relatives score in each one's last rows.
    dir.write_fasta("q.fa", &lengths.map(|length| &source[513 - length..]).collect::<Vec<_>>());
    let mut subjects = [1, 2, 3, 4, 5, 31, 32, 33].map(|length| dir.random_protein(length)).to_vec();
    subjects.extend([0, 160, 240, 330, 380, 440].map(|start| dir.mutate(&source[start..start + 32], 7)));
    subjects.extend([21, 22, 23, 24].map(|length| source[513 - length..].to_owned()));
    dir.write_fasta("db.fa", &subjects);
    conforms(&dir, &ARCHITECTURES, EVERYTHING);
    conforms(&dir, &ARCHITECTURES, "--top all --min-score 40 --outfmt '6 qseqid sseqid score'");
}

#[test]
fn no_bound_is_below_a_score_at_the_cutoff() {
    let mut dir = TestDir::new();
    // Two motifs with a gap between them at every position in a strip, a lane and a band. Many
    // pairs score exactly the cutoff.
    let spaced =
        |indent: usize, gap: usize, filler: &str| format!("{}WCHWC{}YWFCW", filler.repeat(indent), filler.repeat(gap));
    let layouts = [(0, 0), (1, 1), (2, 2), (3, 9), (105, 3), (108, 0), (126, 5), (139, 7)];
    let mut queries = layouts.map(|(indent, gap)| spaced(indent, gap, "P")).to_vec();
    queries[7] += &"P".repeat(130);
    dir.write_fasta("q.fa", &queries);
    dir.write_fasta("db.fa", &(0..36).map(|index| spaced(index % 4, index / 4, "L")).collect::<Vec<_>>());
    for flags in [
        "--min-score 81 --gap-extend 0",
        "--min-score 78",
        "--min-score 72",
        "--min-score 86 --gap-open 0 --gap-extend 2",
    ] {
        conforms(&dir, &ARCHITECTURES, &format!("--top all {flags} --outfmt '6 qseqid sseqid score'"));
    }

    // Exact copies of ends of the query score as much as the screen's corner bound allows.
    let query = dir.random_letters("WWWWWWWC", 70);
    dir.write_fasta("q.fa", &[&query]);
    dir.write_fasta("db.fa", &(0..30).flat_map(|cut| [&query[cut..], &query[..70 - cut]]).collect::<Vec<_>>());
    conforms(&dir, &ARCHITECTURES, "--top all --min-score 560 --outfmt '6 sseqid score'");
}

#[test]
fn scores_on_both_sides_of_each_overflow() {
    let dir = TestDir::new();
    // With matches at 127 and gaps at 1 a letter, the scores step down by 1 from each multiple of 127.
    let subject = |matches: usize, gap: usize| format!("WWW{}{}", "A".repeat(gap), "W".repeat(matches - 3));
    let steep = "--match 127 --mismatch -127 --gap-open 0 --gap-extend 1 --alphabet protein";
    dir.write_fasta("q.fa", &["W".repeat(18)]);
    dir.write_fasta(
        "db.fa",
        &[(13, 0), (14, 112), (14, 113), (14, 114), (15, 0), (17, 110), (17, 111), (18, 1)]
            .map(|(matches, gap)| subject(matches, gap)),
    );
    conforms(&dir, &ARCHITECTURES, &format!("{steep} {EVERYTHING}"));
    conforms(&dir, &ARCHITECTURES, &format!("{steep} --min-score 1651 --outfmt '6 sseqid score'"));

    dir.write_fasta("q.fa", &["W".repeat(260)]);
    dir.write_fasta(
        "db.fa",
        &[(257, 0), (258, 125), (258, 126), (258, 127), (258, 0), (259, 1), (260, 0)]
            .map(|(matches, gap)| subject(matches, gap)),
    );
    conforms(&dir, &ARCHITECTURES, &format!("{steep} {EVERYTHING}"));
    conforms(&dir, &ARCHITECTURES, &format!("{steep} --min-score 2700 --outfmt '6 sseqid score'"));
}

#[test]
fn odd_scoring_schemes() {
    let mut dir = TestDir::new();
    let query = dir.random_protein(60);
    let subjects: Vec<_> =
        (0..35).map(|index| dir.random_protein(index) + &dir.mutate(&query[index..], 2 + index % 9)).collect();
    dir.write_fasta("q.fa", &[query]);
    dir.write_fasta("db.fa", &subjects);
    for scoring in [
        "--matrix PAM30",
        "--gap-open 0 --gap-extend 0",
        "--gap-open 1000000 --gap-extend 1000000",
        "--match 30 --mismatch -127 --gap-open 3 --gap-extend 40",
        "--match 100 --mismatch -1 --gap-open 1700 --gap-extend 1",
    ] {
        conforms(&dir, &ARCHITECTURES, &format!("{scoring} {EVERYTHING}"));
        conforms(&dir, &ARCHITECTURES, &format!("{scoring} --top all --min-score 130 --outfmt '6 sseqid score'"));
    }
}

#[test]
fn pssms_with_a_different_row_at_each_position() {
    let mut dir = TestDir::new();
    let source = dir.random_protein(1030);
    let acids = "ARNDCQEGHILKMFPSTWYV";
    let mut pssms = String::new();
    // Several of these PSSMs share a launch, two need more than one band, and the last overflows `half2`.
    for (length, low, high) in
        [(1, -4, 9), (31, -4, 9), (32, -127, 20), (33, -9, 3), (257, -5, 9), (1030, -6, 8), (30, -127, 127)]
    {
        pssms += &String::from_iter(acids.chars().flat_map(|acid| [' ', acid]));
        for (position, consensus) in source[1030 - length..].chars().enumerate() {
            pssms += &format!("\n{} {consensus}", position + 1);
            pssms.extend(
                acids
                    .chars()
                    .map(|acid| format!(" {}", dir.rng.i32(if acid == consensus { high / 2..=high } else { low..=1 }))),
            );
        }
        pssms += "\n";
    }
    dir.write("q.pssm", pssms);
    let mut subjects = [1, 3, 4, 5].map(|length| dir.random_protein(length) + "XBZ").to_vec();
    subjects.extend([0, 760, 990].map(|start| dir.mutate(&source[start..start + 40], 9)));
    subjects.extend([13, 14, 30].map(|length| source[1030 - length..].to_owned()));
    dir.write_fasta("db.fa", &subjects);
    conforms(&dir, &ARCHITECTURES, EVERYTHING);
    conforms(&dir, &ARCHITECTURES, "--top all --min-score 70 --outfmt '6 qseqid sseqid score'");
    conforms(&dir, &["ARCH=89"], "--gpu-kernel antidiagonal --top all --outfmt '6 sseqid score rowscores'");
}

#[test]
fn one_and_three_devices_resident_and_streamed() {
    let mut dir = several_batches();
    // More than fits in 1M beside the working buffers.
    let filler: String = (0..24_000).map(|index| format!(">f{index}\n{}\n", dir.random_protein(6))).collect();
    dir.write("db.fa", dir.read("db.fa") + &filler);
    let machines = ["ARCH=75", "ARCH=89 DEVICES=3", "ARCH=90", "ARCH=75,90,120"];
    for memory in ["1M", "64M"] {
        conforms(&dir, &machines, &format!("--gpu-memory {memory} --top 300 --outfmt '6 sseqid score rowscores'"));
    }
}

#[test]
fn long_subjects_whole_and_in_segments() {
    let mut dir = TestDir::new();
    let query = dir.random_protein(24);
    let mut long = dir.random_protein(17_000);
    long.replace_range(8490..8514, &query);
    dir.write_fasta("q.fa", &[&query]);
    let short = dir.mutate(&query, 5);
    dir.write_fasta("db.fa", &[long, short]);
    conforms(&dir, &["ARCH=89", "ARCH=90"], "--outfmt '6 sseqid score rowscores'");
    conforms(&dir, &["ARCH=90"], &format!("--gap-extend 0 {EVERYTHING}"));
}

#[test]
fn a_pair_that_takes_several_launches() {
    let mut dir = TestDir::new();
    // With free extension the subject cannot be cut. The first query's best alignment crosses every band, and the
    // second's ends in the first band.
    for (kernel, rows, columns) in [("packed", 2100, 2600), ("antidiagonal", 1030, 5500)] {
        let (query, subject) = (dir.random_protein(rows), dir.random_protein(columns));
        dir.write_fasta("q.fa", &[query, subject[..100].to_owned() + &"X".repeat(rows - 100)]);
        dir.write_fasta("db.fa", &[subject]);
        conforms(
            &dir,
            &["ARCH=90"],
            &format!("--gap-extend 0 --gpu-memory 1M --gpu-kernel {kernel} --outfmt '6 score'"),
        );
    }
}

#[test]
fn subject_bundles_query_bundles_and_passes_that_overlap() {
    let mut dir = TestDir::new();
    let founders = [24, 40, 70, 270].map(|length| dir.random_protein(length));
    let mut records = Vec::from_iter((0..90).map(|index| dir.random_protein(20 + index)));
    for (index, founder) in founders.iter().cycle().take(24).enumerate() {
        records.push(format!("{}{}{}", &founder[..index], dir.random_protein(1), &founder[index..][1..]));
    }
    dir.write_fasta("records.fa", &records);
    dir.run("makedb records.fa -o db.fa");
    dir.write_fasta("q.fa", &records[104..]);
    conforms(&dir, &ARCHITECTURES, "--top all --min-score 90 --outfmt '6 qseqid sseqid score'");
    conforms(&dir, &["ARCH=90"], "--top 4 --composition --evalue 1e-4");
    dir.write_fasta("q.fa", &Vec::from_iter((0..270).map(|index| &founders[3][index % 260..][..10])));
    conforms(&dir, &["ARCH=90"], "--top 1 --outfmt '6 std rowscores'");
}

#[test]
fn the_antidiagonal_kernel_around_words_warps_and_bands() {
    let mut dir = TestDir::new();
    let source = dir.random_protein(2049);
    let queries = [1, 3, 4, 5, 127, 128, 129, 1023, 1024, 1025, 2049].map(|length| &source[..length]);
    let mut subjects = [1, 2, 3, 4, 5, 31, 32, 33].map(|length| dir.random_protein(length)).to_vec();
    subjects.extend([0, 100, 990, 1989].map(|start| dir.mutate(&source[start..start + 60], 6)));
    dir.write_fasta("q.fa", &queries);
    dir.write_fasta("db.fa", &subjects);
    for scoring in ["", "--match 127 --mismatch -1 --gap-open 0 --gap-extend 0"] {
        let flags =
            format!("--gpu-kernel antidiagonal --top all --min-score 0 {scoring} --outfmt '6 sseqid score rowscores'");
        conforms(&dir, &["ARCH=89"], &flags);
    }
}

#[test]
fn dna_on_both_strands() {
    let mut dir = TestDir::new();
    let query = dir.random_letters("ACGT", 40);
    let mut subjects: Vec<_> =
        (0..20).map(|index| dir.random_letters("ACGTN", index) + &dir.mutate(&query, 3 + index)).collect();
    subjects.push(dir.random_letters("ACGT", 16_500) + &query);
    for subject in subjects.iter_mut().step_by(2) {
        *subject = String::from_utf8(bio::alphabets::dna::revcomp(subject.as_bytes())).unwrap();
    }
    dir.write_fasta("q.fa", &[query]);
    dir.write_fasta("db.fa", &subjects);
    conforms(&dir, &["ARCH=90"], "--outfmt '6 std sstrand rowscores'");
}
