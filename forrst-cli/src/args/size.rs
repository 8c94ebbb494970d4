//! Sizes on the command line and in the config file.

use bytesize::ByteSize;

/// Reads a number of bytes, such as `65536`, `64KiB`, `10 MB` or `1.5GiB`.
pub(crate) fn parse(text: &str) -> Result<usize, String> {
    let size = text.trim().parse::<ByteSize>();
    let size = size.map_err(|_| "expected a size such as 65536, 64KiB, 4MiB or 10MB")?;
    // The library gives its largest number for any that is larger.
    let bytes = isize::try_from(size.as_u64()).map_err(|_| "the size is too large")?;
    Ok(bytes.cast_unsigned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_read_as_people_write_it() {
        for (text, bytes) in [
            ("0", 0),
            ("255", 255),
            ("255B", 255),
            ("4MiB", 4 << 20),
            (" 4 mib ", 4 << 20),
            ("4Mi", 4 << 20),
            ("10MB", 10_000_000),
            ("1.5GiB", 3 << 29),
        ] {
            assert_eq!(parse(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn a_refusal_says_what_to_write() {
        for text in ["", "MiB", "-1", "-1MiB", "4 megs", "1,5MiB", "15s"] {
            assert!(parse(text).unwrap_err().contains("such as 65536"), "{text}");
        }
        assert_eq!(parse("99999999999PiB").unwrap_err(), "the size is too large");
    }
}
