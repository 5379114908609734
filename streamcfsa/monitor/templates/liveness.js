// The page's own clock decides whether it is live: a server that hangs cannot say so.
const liveness = (() => {
  // Updates come twice a second.
  const PATIENCE_MS = 3000
  const shown = {}
  let heardAt = null
  let isClosed = false
  const part = (id) => document.getElementById(id)

  function judge() {
    const silence = heardAt == null ? 0 : Date.now() - heardAt
    const isGone = isClosed || silence > PATIENCE_MS
    document.body.classList.toggle("gone", isGone)
    part("gone").hidden = !isGone
    if (!isGone) return
    const why = isClosed ? "has stopped or cannot be reached" : "does not answer"
    const age = Math.round(silence / 1000)
    part("gone").textContent = `No longer live: streamcfsa ${why}. These figures are ${age} s old.`
    for (const claim of document.querySelectorAll("[data-when-gone]")) {
      claim.textContent = claim.dataset.whenGone
      claim.className = claim.classList.contains("phase") ? "phase" : ""
      shown.status = shown.health = null
    }
  }

  setInterval(judge, 500)
  return {
    hear(update) {
      heardAt = Date.now()
      for (const id of ["status", "health"])
        if (shown[id] != update[id]) part(id).innerHTML = shown[id] = update[id]
      part("plots").classList.toggle("old", update.is_old)
      judge()
    },
    close() {
      isClosed = true
      judge()
    },
  }
})()
