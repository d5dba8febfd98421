//! Readers that turn wire formats and saved files into the model. They do no I/O.

pub mod certificates;
pub mod export;
pub mod federation;
pub mod metadata;
pub mod response;

use serde::de::DeserializeOwned;

/// A parsed value takes many times the room of its text, so the count has a limit of its own.
const MAX_JSON_VALUES: usize = 200_000;

/// The error never quotes the text, which may hold a token. serde_json refuses nesting past 128.
pub fn json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    match bytes.trim_ascii_start().first() {
        None => return Err("it is empty".to_owned()),
        Some(b'<') => return Err("it is HTML or XML, not JSON".to_owned()),
        Some(_) => {}
    }
    if bytes.iter().filter(|byte| b",[{".contains(byte)).count() > MAX_JSON_VALUES {
        return Err(format!("it holds more than rollwatch's fixed limit of {MAX_JSON_VALUES} JSON values"));
    }
    serde_json::from_slice(bytes).map_err(|error| match error.classify() {
        serde_json::error::Category::Eof => "its JSON is cut off".to_owned(),
        serde_json::error::Category::Data if !error.to_string().starts_with("missing field") => {
            "it is JSON of another shape".to_owned()
        }
        serde_json::error::Category::Data => format!("it is JSON of another shape ({error})"),
        _ => format!("it is not valid JSON ({error})"),
    })
}
