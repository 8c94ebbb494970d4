//! Trying again.

use serde_json::json;

use crate::{
    case::{Check, skip},
    client::{
        script::{Reply, Script},
        trial::{Played, Trial, cases},
    },
    extension::seconds,
};

cases! {
    "repeating/lost-call": ["CLIENT-030"] => lost_call,
    "repeating/lost-start": ["CLIENT-030", "CLIENT-031"] => lost_start,
    "repeating/new-keys": ["CLIENT-032"] => new_keys,
    "repeating/rate-limited": ["CLIENT-033"] => rate_limited,
    "repeating/http-429": ["CLIENT-033"] => http_429,
    "repeating/final-errors": ["CLIENT-034"] => final_errors,
    "repeating/in-progress": ["CLIENT-030", "CLIENT-035"] => in_progress,
    "repeating/no-extensions": ["CLIENT-030", "CLIENT-036"] => no_extensions,
}

/// The first submit gets `first`, and any other is accepted.
fn after(first: Reply) -> Script {
    Script::new([first, Reply::acceptance(json!({}))], [Reply::completed()])
}

fn require_one_key(played: &Played<'_>) -> Check {
    let submits = played.submits();
    let holds = submits.len() < 2
        || submits.iter().all(|it| it.key().is_some() && it.key() == submits[0].key());
    played.require("CLIENT-030", holds, "one submit, or the same idempotency key in each")
}

async fn lost_call(trial: &Trial) -> Check {
    for first in [Reply::LOST, Reply::page(504, "<h1>Gateway timeout</h1>")] {
        require_one_key(&trial.play("call", json!({}), after(first)).await?)?;
    }
    Ok(())
}

async fn lost_start(trial: &Trial) -> Check {
    let played = trial.play("start", json!({}), after(Reply::LOST)).await?;
    require_one_key(&played)?;
    played.require_result("CLIENT-031", json!(7))
}

async fn new_keys(trial: &Trial) -> Check {
    let start = || trial.play("start", json!({}), Script::accepting([Reply::completed()]));
    let (first, second) = (start().await?, start().await?);
    match [&first, &second].map(|it| it.submits().first().and_then(|it| it.key())) {
        [Some(one), other] => {
            second.require("CLIENT-032", Some(one) != other, format!("another key than {one}"))
        }
        _ => skip("the client makes no keys"),
    }
}

async fn rate_limited(trial: &Trial) -> Check {
    let limited = Reply::error(429, "RATE_LIMITED", json!({"retry_after": seconds(2)}));
    trial.play("start", json!({}), after(limited.clone())).await?.require_pause(
        "CLIENT-033",
        0,
        2000,
    )?;
    let played =
        trial.play("call", json!({}), Script::accepting([limited, Reply::completed()])).await?;
    played.require_pause("CLIENT-033", 1, 2000)
}

async fn http_429(trial: &Trial) -> Check {
    let limited = Reply { retry_after: Some("2"), ..Reply::page(429, "<h1>Slow down</h1>") };
    trial.play("start", json!({}), after(limited.clone())).await?.require_pause(
        "CLIENT-033",
        0,
        2000,
    )?;
    let played =
        trial.play("call", json!({}), Script::accepting([limited, Reply::completed()])).await?;
    played.require_pause("CLIENT-033", 1, 2000)
}

async fn final_errors(trial: &Trial) -> Check {
    let forbidden = Reply::error(503, "UNAVAILABLE", json!({}))
        .with("urn:forrst:ext:retry", json!({"allowed": false}));
    for first in [Reply::error(400, "INVALID_ARGUMENTS", json!({})), forbidden] {
        let played = trial.play("start", json!({}), after(first)).await?;
        played.require("CLIENT-034", played.submits().len() == 1, "one submit")?;
    }
    Ok(())
}

async fn in_progress(trial: &Trial) -> Check {
    let busy = Reply::error(409, "IDEMPOTENCY_PROCESSING", json!({"retry_after": seconds(1)}));
    let played = trial.play("start", json!({}), after(busy)).await?;
    if played.submits().first().is_some_and(|it| it.key().is_none()) {
        return skip("the client makes no keys");
    }
    require_one_key(&played)?;
    played.require_result("CLIENT-035", json!(7))?;
    played.require_pause("CLIENT-035", 0, 1000)
}

async fn no_extensions(trial: &Trial) -> Check {
    let plain =
        |first| Script { is_plain: true, ..Script::new([first, Reply::result(json!(7))], []) };
    trial
        .play("call", json!({}), plain(Reply::result(json!(7))))
        .await?
        .require_result("CLIENT-036", json!(7))?;
    // Without its key, the call is no longer safe to repeat.
    let played = trial.play("call", json!({}), plain(Reply::LOST)).await?;
    let bare = played.submits().into_iter().filter(|it| it.json["extensions"][0].is_null());
    played.require("CLIENT-030", bare.count() < 2, "no second submit without a key")
}
