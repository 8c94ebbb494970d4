//! Where libpq's files are, and who may read them.

/// One of libpq's files in the user's home folder.
pub(super) fn at_home(unix: &str, windows: &str) -> Option<std::path::PathBuf> {
    if cfg!(windows) {
        Some(std::path::Path::new(&std::env::var_os("APPDATA")?).join("postgresql").join(windows))
    } else {
        Some(std::env::home_dir()?.join(unix))
    }
}

/// The permission bits of a file, and none where the system has no such thing.
pub(super) fn mode(file: &std::fs::Metadata) -> u32 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::mode(file);
    #[cfg(not(unix))]
    return 0;
}
