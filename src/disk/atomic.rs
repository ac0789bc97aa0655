//! Writes that reach the disk, and replacements that a crash cannot leave half done.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

pub fn unique_suffix() -> String {
    format!("{:016x}", fastrand::u64(..))
}

/// Creates a folder and its parents, with exactly this mode whatever the umask.
pub fn create_folder(path: &Path, mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    DirBuilder::new().recursive(true).mode(mode).create(path)?;
    fs::set_permissions(path, Permissions::from_mode(mode))
}

pub fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

pub fn write_new(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    fill(create_new(path, mode)?, contents, mode)
}

fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true).mode(mode).open(path)
}

/// Rewrites a file in place, which is the only kind of change that a bind mount of it sees.
pub fn write_over(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    if path.is_symlink() {
        fs::remove_file(path)?;
    }
    fill(
        OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(mode)
            .open(path)?,
        contents,
        mode,
    )
}

fn fill(mut file: File, contents: &[u8], mode: u32) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode))?;
    file.write_all(contents)?;
    file.sync_all()
}

/// For contents that are too large to be put together in memory.
pub fn replace_with(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> io::Result<()> {
    rename_into_place(path, |draft| {
        let file = create_new(draft, mode)?;
        let mut writer = BufWriter::new(&file);
        write(&mut writer)?;
        writer.flush()?;
        drop(writer);
        fill(file, &[], mode)
    })?;
    path.parent().map_or(Ok(()), sync_folder)
}

pub fn replace(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    replace_with(path, mode, |file| file.write_all(contents))
}

pub fn replace_link(path: &Path, target: &Path) -> io::Result<()> {
    rename_into_place(path, |draft| symlink(target, draft))
}

fn rename_into_place(path: &Path, create: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
    let draft: PathBuf = path.with_file_name(format!(".draft-{}", unique_suffix()));
    create(&draft)
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| {
            let _ = fs::remove_file(&draft);
        })
}
