//! The state folders of one store's operations, from their making to their removal.

use std::{
    collections::HashSet,
    env, fs, io,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

use forrst_core::OperationId;
use sha2::{Digest, Sha256};
use tokio::{
    sync::broadcast::Receiver,
    task::spawn_blocking,
    time::{sleep, timeout},
};

use crate::{
    engine::{Engine, Site},
    model::OpId,
};

/// The poll periods between two passes over the folders.
const PASS_PERIODS: u32 = 30;
/// The rest after each question to the store, which bounds the load of a pass.
const PACE: Duration = Duration::from_millis(2);

/// Commands are registered before the store is known, so this is opened later.
#[derive(Default)]
pub(crate) struct Folders(OnceLock<Root>);

struct Root {
    path: PathBuf,
    /// The store ends with the service, and its folders with it.
    fleeting: bool,
}

impl Drop for Root {
    fn drop(&mut self) {
        if self.fleeting {
            let _ = remove(&self.path);
        }
    }
}

impl Folders {
    /// Makes the store's folder, and ends what a crashed server has left running.
    pub(crate) async fn open(&self, site: Site, state_dir: Option<PathBuf>) -> Result<(), String> {
        let fleeting = matches!(site, Site::Memory);
        let path = locate(site, state_dir);
        let made = make_private(path.clone()).await.map_err(|why| {
            format!("cannot keep the state of commands in {path:?}: {why}; set another state_dir")
        })?;
        end_orphans(&made).await;
        let _ = self.0.set(Root { path: made, fleeting });
        Ok(())
    }

    pub(super) fn root(&self) -> io::Result<&Path> {
        Ok(&self.0.get().ok_or_else(|| io::Error::other("the state folder is not open"))?.path)
    }

    pub(super) async fn create(&self, id: &OperationId) -> io::Result<PathBuf> {
        // A cleaner of temporary files may have removed the root, and anybody may have made it anew.
        let root = make_private(self.root()?.to_owned()).await?;
        // An earlier attempt may have been another node's, and must not run beside this one.
        end_orphans(&root).await;
        make_private(root.join(id.as_str())).await
    }

    /// Removes the folders of operations that are gone, for as long as the engine runs.
    pub(crate) fn sweep(self: Arc<Self>, engine: &Arc<Engine>) {
        let (own, deleted) = (engine.clone(), engine.deletions());
        engine.keep("state folder", async move {
            let Ok(root) = self.root() else { return };
            tokio::join!(pass(root, &own), follow(root, &own, deleted));
        });
    }
}

/// Each store has a folder of its own, since a sweep removes whatever its store does not know.
fn locate(site: Site, state_dir: Option<PathBuf>) -> PathBuf {
    let identity = match site {
        Site::File(file) => {
            let mut file = fs::canonicalize(&file).unwrap_or(file).into_os_string();
            if state_dir.is_none() {
                file.push("-state");
                return file.into();
            }
            file.into_encoded_bytes()
        }
        #[cfg(feature = "postgres")]
        Site::Server(address) => address.into_bytes(),
        Site::Memory => rand::random::<[u8; 16]>().into(),
    };
    let name = format!("forrst-{}", hex::encode(&Sha256::digest(identity)[..8]));
    state_dir.unwrap_or_else(env::temp_dir).join(name)
}

/// Makes a folder that only this user can enter, and returns its path without links.
async fn make_private(path: PathBuf) -> io::Result<PathBuf> {
    let make = move || {
        path.parent().map(fs::create_dir_all).transpose()?;
        #[cfg(unix)]
        {
            use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
            fs::DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
            let found = fs::symlink_metadata(&path)?;
            if !found.is_dir() || found.uid() != rustix::process::geteuid().as_raw() {
                return Err(io::Error::other("it is a link, or belongs to another user"));
            }
            fs::set_permissions(&path, fs::Permissions::from_mode(0o700))?;
        }
        #[cfg(not(unix))]
        fs::create_dir_all(&path)?;
        fs::canonicalize(path)
    };
    spawn_blocking(make).await?
}

#[cfg_attr(not(unix), expect(unused_variables))]
async fn end_orphans(root: &Path) {
    #[cfg(unix)]
    {
        let root = root.to_owned();
        let _ = spawn_blocking(move || {
            super::orphans::end(&root);
            super::scratch::remove_left(&root);
        })
        .await;
    }
}

/// Finds what has expired, or was deleted on another node.
async fn pass(root: &Path, engine: &Engine) {
    loop {
        if let Ok(mut entries) = tokio::fs::read_dir(root).await {
            while let Ok(Some(entry)) = entries.next_entry().await {
                if let Some(id) = entry.file_name().to_str().and_then(|it| OpId::parse(&it.into()))
                {
                    remove_if_gone(root, engine, id).await;
                    sleep(PACE).await;
                }
            }
        }
        sleep(engine.settings().poll_period.saturating_mul(PASS_PERIODS)).await;
        end_orphans(root).await;
    }
}

/// Acts at once on this node's deletions. One whose program is still stopping is tried again.
async fn follow(root: &Path, engine: &Engine, mut deleted: Receiver<OpId>) {
    let mut waiting = HashSet::new();
    loop {
        let due = match timeout(engine.settings().poll_period, deleted.recv()).await {
            Ok(id) => id.into_iter().collect(),
            Err(_) => std::mem::take(&mut waiting),
        };
        for id in due {
            let exists = tokio::fs::try_exists(root.join(id.to_string())).await.unwrap_or(false);
            if exists && !remove_if_gone(root, engine, id).await {
                waiting.insert(id);
            }
        }
    }
}

/// Whether the store has said that the operation is gone.
async fn remove_if_gone(root: &Path, engine: &Engine, id: OpId) -> bool {
    let gone = engine.is_gone(id).await;
    let folder = root.join(id.to_string());
    if gone
        && let Ok(Err(error)) = spawn_blocking(move || remove(&folder)).await
        && error.kind() != io::ErrorKind::NotFound
    {
        tracing::warn!(operation_id = %id, %error, "cannot remove the state folder");
    }
    gone
}

/// A program may leave folders that even their owner cannot change, as Go's module cache and `tar` do.
fn remove(folder: &Path) -> io::Result<()> {
    fs::remove_dir_all(folder).or_else(|error| {
        if error.kind() != io::ErrorKind::PermissionDenied {
            return Err(error);
        }
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            let mut left = vec![folder.to_owned()];
            while let Some(next) = left.pop() {
                // A link is not followed.
                if fs::symlink_metadata(&next).is_ok_and(|it| it.is_dir()) {
                    let _ = fs::set_permissions(&next, fs::Permissions::from_mode(0o700));
                    left.extend(
                        fs::read_dir(next).into_iter().flatten().flatten().map(|it| it.path()),
                    );
                }
            }
        }
        fs::remove_dir_all(folder)
    })
}
