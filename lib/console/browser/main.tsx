import { render, type VNode } from 'preact'
import { ClientError } from '../../client/errors.js'
import { setDescription } from './api/model.js'
import { ask, endsSession, hasStatus, session } from './api/request.js'
import type { Description } from './description.js'
import { Shell } from './shell/shell.js'
import { SignIn } from './shell/sign-in.js'
import { applyTheme } from './shell/theme.js'
import { token } from './state/storage.js'
import { closeDialogs, settleUnsaved, setUnsavedAside } from './ui/dialog.js'
import { Failure } from './ui/states.js'

const root = document.getElementById('app') as HTMLElement
let entered = false
let lastUserId: string | null | undefined

function show(screen: VNode): void {
  closeDialogs()
  render(null, root)
  root.replaceChildren()
  render(screen, root)
}

/** The URL is left alone, so signing in leads to the view that was asked for. */
function showSignIn(message?: string): void {
  token.set(undefined)
  entered = false
  const kept = setUnsavedAside() ? ' Your unsaved edit will be there again.' : ''
  show(<SignIn enter={enterWith} message={message && message + kept} />)
}

async function enter(): Promise<void> {
  const description = await ask<Description>('description')
  if (description.needsSignIn)
    throw new ClientError(401, [{ detail: 'The token was not accepted.' }])
  setDescription(description)
  entered = true
  // Someone whom the host knows by a cookie has no token here to drop.
  show(<Shell signOut={token.get() === undefined ? undefined : () => showSignIn()} />)
  // An edit is for nobody else to see or to save.
  settleUnsaved(description.userId === lastUserId ? 'resume' : 'drop')
  lastUserId = description.userId
}

async function enterWith(given: string): Promise<void> {
  token.set(given)
  try {
    await enter()
  } catch (error) {
    token.set(undefined)
    throw error
  }
}

function whyEnded(error: ClientError): string {
  return error.status === 401 ? 'Your session has ended. Sign in again.' : error.message
}

async function start(): Promise<void> {
  try {
    await enter()
  } catch (error) {
    const isGuest = token.get() === undefined
    if (endsSession(error))
      showSignIn(isGuest && error.status === 401 ? undefined : whyEnded(error))
    // A host's own hook may refuse guests, or this user, with a 403.
    else if (hasStatus(error, 403)) showSignIn(isGuest ? undefined : error.message)
    else
      show(
        <main>
          <Failure error={error} retry={() => void start()} />
        </main>,
      )
  }
}

applyTheme()
session.addEventListener('ended', (event) => {
  if (entered) showSignIn(whyEnded((event as CustomEvent<ClientError>).detail))
})
void start()
