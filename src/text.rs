//! Text on its way in (files as people save them) and out (terminals, labels, messages).

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::descriptors;

pub const MIB: usize = 1 << 20;

/// Reads a whole file, or says why not. The caller names the file.
pub fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>, String> {
    let file = std::fs::File::open(path).map_err(|error| match descriptors::is_a_shortage(&error) {
        true => descriptors::SHORTAGE.to_owned(),
        false => in_words(&error),
    })?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    if size > limit as u64 {
        return Err(too_large(limit));
    }
    read_all(file, size as usize, limit)
}

/// A pipe reports no size, so the read is bounded too.
pub fn read_all(source: impl Read, likely_size: usize, limit: usize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(likely_size);
    source.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(|error| in_words(&error))?;
    if bytes.len() > limit { Err(too_large(limit)) } else { Ok(bytes) }
}

/// The system's own words, without its number.
pub fn in_words(error: &std::io::Error) -> String {
    let words = error.to_string();
    words.split(" (os error").next().unwrap_or_default().to_owned()
}

pub fn too_large(limit: usize) -> String {
    format!("it is larger than rollwatch's fixed limit of {} MiB", limit / MIB)
}

/// Reads a small text file in whatever encoding it was saved.
pub fn read_text(path: &Path, limit: usize) -> Result<String, String> {
    read_file(path, limit).map(|bytes| decode(&bytes, None).into_owned())
}

/// Trusts the bytes over the `declared` encoding, since PowerShell saves UTF-16 that declares UTF-8.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&'static Encoding>) -> Cow<'a, str> {
    let encoding = match marked_encoding(bytes).ok_or_else(|| std::str::from_utf8(bytes)) {
        Ok(encoding) => encoding,
        Err(Ok(text)) => return Cow::Borrowed(text),
        Err(Err(_)) => legacy_encoding(declared),
    };
    encoding.decode_with_bom_removal(bytes).0
}

/// The encoding that the first bytes give away.
pub fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    }
}

/// For unmarked text that is not UTF-8.
pub fn legacy_encoding(declared: Option<&'static Encoding>) -> &'static Encoding {
    declared
        .filter(|encoding| encoding.is_ascii_compatible() && *encoding != encoding_rs::UTF_8)
        .unwrap_or(WINDOWS_1252)
}

/// Characters that take no room, or that reorder their neighbours.
pub fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// Removes the space and the invisible marks that come along with a pasted value.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character))
}

/// Outside text as one harmless line of a readable length.
pub fn printable(text: &str) -> String {
    shorten(&one_line(text), 300).into_owned()
}

/// Hides each word that quotes `secret` or a piece of it, however the rest of the word is encoded.
pub fn without(text: &str, secret: &str) -> String {
    const TELLING: usize = 8;
    let text = if secret.is_empty() { text.to_owned() } else { text.replace(secret, "…") };
    let pieces: HashSet<_> = secret.as_bytes().windows(TELLING).collect();
    let quotes_it = |word: &str| word.as_bytes().windows(TELLING).any(|piece| pieces.contains(piece));
    join(text.split(' ').map(|word| if quotes_it(word) { "…" } else { word }), " ")
}

/// A setting's value, safe to print.
pub fn quoted(value: Option<&str>) -> String {
    value.map_or("(unset)".to_owned(), |value| format!("\"{}\"", printable(value)))
}

/// Replaces whatever could move a cursor or forge a log line.
pub fn one_line(text: &str) -> String {
    text.chars()
        .map(|character| match character {
            '\n' | '\r' | '\t' => ' ',
            _ if character.is_control() || is_invisible(character) => '\u{fffd}',
            _ => character,
        })
        .collect()
}

/// At most `limit` bytes, ending in an ellipsis where something was cut.
pub fn shorten(text: &str, limit: usize) -> Cow<'_, str> {
    if text.len() <= limit {
        return Cow::Borrowed(text);
    }
    let end = text.floor_char_boundary(limit.saturating_sub('…'.len_utf8()));
    Cow::Owned(format!("{}…", &text[..end]))
}

/// A word that means the same to every shell, and to URLs, without quoting.
pub fn is_plain_word(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.chars().all(|character| character.is_ascii_alphanumeric() || "._-".contains(character))
}

/// A value for a suggested command. No quoting suits both sh and PowerShell, so odd ones are left out.
pub fn argument<'a>(text: &'a str, placeholder: &'a str) -> &'a str {
    if is_plain_word(text) { text } else { placeholder }
}

/// A path or URL for a suggested command, in the quotes that sh and PowerShell read alike.
pub fn quoted_argument<'a>(text: &'a str, placeholder: &'a str) -> Cow<'a, str> {
    let is_bare = |character: char| character.is_ascii_alphanumeric() || "._-/:".contains(character);
    // PowerShell takes curly quotes for straight ones, and a backtick would end the command in a message.
    let is_quotable = |character: char| {
        !character.is_control()
            && !is_invisible(character)
            && !matches!(character, '\'' | '`' | '\u{2018}'..='\u{201b}')
    };
    if text.is_empty() || text.starts_with('-') || text.len() > 1000 || !text.chars().all(is_quotable) {
        placeholder.into()
    } else if text.chars().all(is_bare) {
        text.into()
    } else {
        format!("'{text}'").into()
    }
}

/// ` FLAG PATH` for a suggested command, which may be pasted in any directory. Empty without a path.
pub fn path_argument(flag: &str, path: Option<&Path>) -> String {
    let Some(path) = path else { return String::new() };
    let whole = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    format!(" {flag} {}", quoted_argument(whole.to_str().unwrap_or_default(), "FILE"))
}

/// For people: thumbprints are cut to eight digits, except in the commands between backticks.
pub fn with_short_thumbprints(text: &str) -> String {
    let is_word = |character: char| character.is_ascii_alphanumeric();
    let shorten_prose = |prose: &str| -> String {
        let words = prose.split_inclusive(|character| !is_word(character)).map(|piece| {
            let word = piece.trim_end_matches(|character| !is_word(character));
            let is_thumbprint = word.len() == 40 && word.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'A'..=b'F'));
            if is_thumbprint { format!("{}…{}", &word[..8], &piece[40..]) } else { piece.to_owned() }
        });
        words.collect()
    };
    let parts = text.split('`').enumerate();
    join(parts.map(|(index, part)| if index % 2 == 0 { shorten_prose(part) } else { part.to_owned() }), "`")
}

pub fn join<T: ToString>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// ": why", to end a sentence. Empty without it.
pub fn after_a_colon(words: Option<impl AsRef<str>>) -> String {
    words.map(|words| format!(": {}", words.as_ref().trim_end_matches('.'))).unwrap_or_default()
}

/// "a, b and 3 more".
pub fn first_few<T: ToString>(items: &[T], shown: usize) -> String {
    let first = join(items.iter().take(shown).map(T::to_string), ", ");
    if items.len() > shown { format!("{first} and {} more", items.len() - shown) } else { first }
}

/// To a tenth: "1 second", "0.3 seconds".
pub fn seconds(span: std::time::Duration) -> String {
    let seconds = (span.as_secs_f64() * 10.0).round() / 10.0;
    format!("{seconds} second{}", if seconds == 1.0 { "" } else { "s" })
}

/// "1 domain", "2 domains".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The start of a SHA-256, in hex.
pub fn digest(bytes: &[u8], length: usize) -> String {
    hex(&aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref()[..length])
}

/// The whole SHA-256 of a stream.
pub fn digest_of(mut source: impl Read) -> std::io::Result<String> {
    let (mut digest, mut piece) = (aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256), vec![0; 64 * 1024]);
    loop {
        match source.read(&mut piece)? {
            0 => return Ok(hex(digest.finish().as_ref())),
            length => digest.update(&piece[..length]),
        }
    }
}

pub fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789ABCDEF"[usize::from(nibble)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_decodes_alike() {
        let text = "{Zürich}";
        let utf16 = |bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(bytes).collect();
        let saved: [Vec<u8>; 6] = [
            format!("\u{feff}{text}").into_bytes(),
            utf16(u16::to_le_bytes, &format!("\u{feff}{text}")),
            utf16(u16::to_be_bytes, &format!("\u{feff}{text}")),
            utf16(u16::to_le_bytes, text),
            utf16(u16::to_be_bytes, text),
            b"{Z\xfcrich}".to_vec(),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes, Some(encoding_rs::UTF_8)), text);
        }
    }

    #[test]
    fn outside_text_cannot_steer_a_terminal_or_a_shell() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}"), "a\u{fffd}[2J b\u{fffd}");
        assert_eq!(shorten("ééééé", 8), "éé…");
        let sha1 = "AB12".repeat(10);
        assert_eq!(with_short_thumbprints(&format!("{sha1}: `x {sha1}`")), format!("AB12AB12…: `x {sha1}`"));
        assert_eq!(["/a b/$x", "it's", "-x"].map(|path| quoted_argument(path, "FILE")), ["'/a b/$x'", "FILE", "FILE"]);
        assert_eq!(argument("contoso.com", "DOMAIN"), "contoso.com");
        for odd in ["a;reboot", "$(x)", "--apply", "", "a b"] {
            assert_eq!(argument(odd, "DOMAIN"), "DOMAIN");
        }
    }
}
