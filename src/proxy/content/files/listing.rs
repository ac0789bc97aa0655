//! nginx's `autoindex`. Programs read these listings, so they are laid out as nginx's are.

use std::fs::File;
use std::io;

use http::StatusCode;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use percent_encoding::percent_encode;
use rustix::fs::{AtFlags, Dir, FileType, statat};
use tokio::task::spawn_blocking;

use crate::model::{ListingFormat, Rules};
use crate::observe::local_zone;
use crate::proxy::exchange::Exchange;
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::pages;
use crate::proxy::syntax::html::escape_html;
use crate::tls::ESCAPED_IN_COMPONENT;

const NAME_WIDTH: usize = 50;
/// A listing is made in memory.
const MAX_ENTRIES: usize = 100_000;

struct Entry {
    name: Vec<u8>,
    kind: FileType,
    size: u64,
    modified: Timestamp,
}

pub async fn respond(exchange: &Exchange, folder: File) -> io::Result<Reply> {
    let rules = exchange.rules().clone();
    let path = String::from_utf8_lossy(exchange.path()).into_owned();
    let listing = spawn_blocking(move || {
        let entries = read(&folder)?;
        io::Result::Ok(match rules.files.listing_format {
            ListingFormat::Html => ("text/html", html(&path, &entries, &rules)),
            ListingFormat::Json => ("application/json", json(&entries)),
        })
    });
    let (content_type, text) = listing.await??;
    Ok(pages::reply(StatusCode::OK, content_type, text))
}

/// Folders come first. Hidden names are left out.
fn read(folder: &File) -> io::Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for entry in Dir::read_from(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        let stat = statat(folder, name, AtFlags::empty())
            .or_else(|_| statat(folder, name, AtFlags::SYMLINK_NOFOLLOW));
        let Some(stat) = stat.ok().filter(|_| !name.to_bytes().starts_with(b".")) else {
            continue;
        };
        if entries.len() == MAX_ENTRIES {
            crate::observe::warn_now_and_then(format_args!(
                "a folder with over {MAX_ENTRIES} files is not listed"
            ));
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        entries.push(Entry {
            name: name.to_bytes().into(),
            kind: FileType::from_raw_mode(stat.st_mode),
            size: stat.st_size.unsigned_abs(),
            modified: Timestamp::from_second(stat.st_mtime).unwrap_or_default(),
        });
    }
    entries.sort_by(|a, b| (!a.kind.is_dir(), &a.name).cmp(&(!b.kind.is_dir(), &b.name)));
    Ok(entries)
}

fn html(path: &str, entries: &[Entry], rules: &Rules) -> String {
    let zone = if rules.files.listing_in_local_time {
        local_zone()
    } else {
        TimeZone::UTC
    };
    let rows: String = entries
        .iter()
        .map(|entry| row(entry, &zone, rules.files.listing_rounds_sizes))
        .collect();
    let title = format!("Index of {}", escape_html(path));
    format!(
        "<html>\r\n<head><title>{title}</title></head>\r\n<body>\r\n<h1>{title}</h1><hr><pre><a \
         href=\"../\">../</a>\r\n{rows}</pre><hr></body>\r\n</html>\r\n"
    )
}

fn row(entry: &Entry, zone: &TimeZone, rounds_size: bool) -> String {
    let slash = if entry.kind.is_dir() { "/" } else { "" };
    let name = String::from_utf8_lossy(&entry.name);
    let shown: String = match name.chars().count() {
        ..=NAME_WIDTH => name.chars().chain(slash.chars()).take(NAME_WIDTH).collect(),
        _ => name
            .chars()
            .take(NAME_WIDTH - 3)
            .chain("..>".chars())
            .collect(),
    };
    let padding = " ".repeat(NAME_WIDTH - shown.chars().count());
    let size = match entry.size {
        _ if entry.kind.is_dir() => "-".into(),
        size if !rounds_size || size < 10_000 => size.to_string(),
        size => {
            let (shift, letter) = [(30, 'G'), (20, 'M')]
                .into_iter()
                .find(|(shift, _)| size >> shift > 0)
                .unwrap_or((10, 'K'));
            format!("{}{letter}", (size >> (shift - 1)).div_ceil(2))
        }
    };
    let width = if rounds_size { 7 } else { 19 };
    let address = percent_encode(&entry.name, ESCAPED_IN_COMPONENT);
    let date = zone.to_datetime(entry.modified).strftime("%d-%b-%Y %H:%M");
    format!(
        "<a href=\"{address}{slash}\">{}</a>{padding} {date} {size:>width$}\r\n",
        escape_html(&shown)
    )
}

fn json(entries: &[Entry]) -> String {
    let object = |entry: &Entry| {
        let name = serde_json::Value::from(String::from_utf8_lossy(&entry.name));
        let date = entry.modified.strftime("%a, %d %b %Y %H:%M:%S GMT");
        let (kind, size) = match entry.kind {
            FileType::Directory => ("directory", String::new()),
            FileType::RegularFile => ("file", format!(", \"size\":{}", entry.size)),
            _ => ("other", String::new()),
        };
        format!("\r\n{{ \"name\":{name}, \"type\":\"{kind}\", \"mtime\":\"{date}\"{size} }}")
    };
    format!(
        "[{}\r\n]",
        entries.iter().map(object).collect::<Vec<_>>().join(",")
    )
}
