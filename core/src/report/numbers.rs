//! Formats E-values, bit scores and other numbers for reports, rounded as BLAST rounds them.

/// Formats as C's `%e` does: the exponent has a sign and at least two digits.
fn format_scientific(number: f64, decimals: usize) -> String {
    let text = format!("{number:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    format!("{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0))
}

pub fn format_evalue(number: f64) -> String {
    match number {
        ..1e-180 => "0.0".to_owned(),
        ..0.0009 => format_scientific(number, 2),
        ..0.1 => format!("{number:.3}"),
        ..1.0 => format!("{number:.2}"),
        ..10.0 => format!("{number:.1}"),
        _ => format!("{number:.0}"),
    }
}

pub fn format_bit_score(number: f64) -> String {
    match number {
        ..=99.9 => format!("{number:.1}"),
        ..=99_999.0 => format!("{}", number as u32),
        _ => format_scientific(number, 3),
    }
}

/// An E-value as BLAST's format 0 prints it, with no decimals before an exponent.
pub fn format_short_evalue(number: f64) -> String {
    if (1e-180..0.0009).contains(&number) { format_scientific(number, 0) } else { format_evalue(number) }
}

/// Formats as C's `%g` does.
pub fn format_general(number: f64) -> String {
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    let text = format_scientific(number, 5);
    match text.split_once('e').map(|(mantissa, exponent)| (mantissa, exponent, exponent.parse().unwrap_or(0))) {
        Some((_, _, exponent @ -4..6_i32)) => trimmed(&format!("{number:.*}", (5 - exponent) as usize)),
        Some((mantissa, exponent, _)) => format!("{}e{exponent}", trimmed(mantissa)),
        None => text,
    }
}

/// Formats with three significant digits, as C's `%#.3g` does. BLAST prints the Karlin-Altschul parameters so.
pub fn format_three_digits(number: f64) -> String {
    let exponent = format!("{number:.2e}").split_once('e').and_then(|(_, exponent)| exponent.parse().ok()).unwrap_or(0);
    match exponent {
        -4..=1_i32 => format!("{number:.*}", (2 - exponent) as usize),
        2 => format!("{number:.0}."),
        _ => format_scientific(number, 2),
    }
}

pub fn with_commas(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_as_c_prints_them() {
        let numbers = [0.0, 10.0, 1e-12, 120.1684, 2.833144e-42, 0.00012345678, 999_999.7, 0.041, 113.3];
        assert_eq!(
            numbers.map(format_general).join(" "),
            "0 10 1e-12 120.168 2.83314e-42 0.000123457 1e+06 0.041 113.3"
        );
        assert_eq!(
            [0.041, 1.9, 42.6028, 113.3, 0.9996, -1.0].map(format_three_digits).join(" "),
            "0.0410 1.90 42.6 113. 1.00 -1.00"
        );
        assert_eq!([0, 999, 1_002_003].map(with_commas).join(" "), "0 999 1,002,003");
    }
}
