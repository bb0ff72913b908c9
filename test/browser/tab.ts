import axe from 'axe-core'
import type { Browser, BrowserContextOptions, Locator, Page } from 'playwright-core'
import type { Test } from 'tap'

export function plain(text: string): string {
  return text
    .replace(/\s+/g, ' ')
    .replace(/[A-Z][a-z]{2} \d+, \d{4}(, \d+:\d+ [AP]M)?/g, 'TIME')
    .trim()
}

export type TabOptions = BrowserContextOptions & { token?: string; view?: string }

/** One person's browser tab. It finds things as they would, by role and label, and waits for conditions. */
export class Tab {
  /** Alerts, uncaught errors, CSP violations and requests to other origins. Each fails the test at its end. */
  readonly incidents: string[] = []

  constructor(
    readonly page: Page,
    readonly url: string,
  ) {}

  get dialog(): Locator {
    return this.page.getByRole('dialog')
  }

  get view(): Record<string, string> {
    return Object.fromEntries(new URL(this.page.url()).searchParams)
  }

  button(name: string | RegExp, within: Page | Locator = this.page): Locator {
    return within.getByRole('button', { name, exact: true })
  }

  link(name: string | RegExp, within: Page | Locator = this.page): Locator {
    return within.getByRole('link', { name, exact: true })
  }

  /** A card, or another titled part of a page. */
  part(name: string): Locator {
    return this.page.getByRole('region', { name, exact: true })
  }

  field(label: string): Locator {
    return this.page.getByLabel(label, { exact: true })
  }

  row(title: string): Locator {
    return this.page
      .getByRole('row')
      .filter({ has: this.page.locator('td.title').getByText(title, { exact: true }) })
  }

  async settled(): Promise<void> {
    await this.page.locator('main:has([aria-busy=false]):not(:has([aria-busy=true]))').waitFor()
  }

  async open(query = ''): Promise<void> {
    await this.page.goto(this.url + query)
    await this.settled()
  }

  async pasteToken(token: string): Promise<void> {
    await this.page.getByRole('heading', { name: 'Sign in' }).waitFor()
    if (!(await this.field('Token').isVisible()))
      await this.page.getByText('Paste a token instead').click()
    await this.field('Token').fill(token)
    await this.button('Use token').click()
  }

  async type(label: string, text: string): Promise<void> {
    await this.field(label).fill(text)
    await this.field(label).press('Enter')
  }

  async titles(): Promise<string[]> {
    await this.settled()
    return this.page.locator('td.title > :first-child').allTextContents()
  }

  async status(title: string): Promise<string> {
    await this.settled()
    return this.row(title).locator('.status').innerText()
  }

  async pager(): Promise<string> {
    await this.settled()
    return this.page.getByRole('navigation', { name: 'Pages' }).locator('p').innerText()
  }

  /** The counts in the open confirmation. */
  async counts(): Promise<string[]> {
    const list = this.dialog.getByRole('list').first()
    await list.waitFor()
    return (await list.getByRole('listitem').allTextContents()).sort()
  }

  /** Waits for the notice that starts with this word, and for the table after it. */
  async notice(start: string): Promise<string> {
    const text = await this.page
      .getByRole('status')
      .getByText(new RegExp(`^${start}`))
      .innerText()
    await this.settled()
    return text
  }

  /** Types the phrase that the open confirmation asks for, and presses Enter. */
  async confirmWith(phrase: string): Promise<void> {
    await this.dialog.getByText('Counting…').waitFor({ state: 'detached' })
    await this.type(`To confirm, type “${phrase}”`, phrase)
  }

  /** The text of each item of a titled part, on one line, with TIME for each time. */
  async items(part: string): Promise<string[]> {
    await this.settled()
    return (await this.part(part).getByRole('listitem').allInnerTexts()).map(plain)
  }

  /** The buttons of a record's page. */
  async actions(): Promise<string[]> {
    await this.settled()
    return this.page.getByRole('group', { name: 'Actions' }).getByRole('button').allTextContents()
  }

  /** Picks a record in a combo box, by keyboard. */
  async pick(label: string, text: string): Promise<void> {
    await this.field(label).fill(text)
    await this.page.getByRole('listbox').getByRole('option').first().waitFor()
    await this.field(label).press('Enter')
  }

  /** Presses Tab until the control of this name has the focus. */
  async tabTo(name: string): Promise<void> {
    for (let presses = 0; (await this.focused()) !== name; presses++) {
      if (presses > 60) throw new Error(`Tab does not reach "${name}".`)
      await this.page.keyboard.press('Tab')
    }
  }

  /** What axe finds, of any gravity. */
  async violations(): Promise<string[]> {
    if (!(await this.page.evaluate('window.axe !== undefined')))
      await this.page.evaluate(axe.source)
    return this.page
      .evaluate(`axe.run({ preload: false, resultTypes: ['violations'] }).then(({ violations }) =>
      violations.map(({ id, nodes }) => id + ': ' + nodes.map(({ html }) => html).join(' ')))`)
  }

  /** Saves a picture of a state that a test has reached, if SCREENSHOTS names a folder. */
  async capture(name: string): Promise<void> {
    const folder = process.env.SCREENSHOTS
    if (folder) await this.page.screenshot({ path: `${folder}/${name}.png` })
  }

  alert(): Promise<string> {
    return this.page.getByRole('alert').innerText()
  }

  focused(): Promise<string | undefined> {
    return this.page.evaluate(
      '(({ ariaLabel, labels, textContent }) => ariaLabel ?? labels?.[0]?.textContent ?? textContent)(document.activeElement)',
    )
  }
}

export async function openTab(
  t: Test,
  browser: Browser,
  url: string,
  { token, view = '', ...options }: TabOptions = {},
): Promise<Tab> {
  const context = await browser.newContext({
    locale: 'en-US',
    timezoneId: 'UTC',
    viewport: { width: 1440, height: 900 },
    ...options,
  })
  context.setDefaultTimeout(Number(process.env.BROWSER_TIMEOUT_MS ?? 60_000))
  const page = await context.newPage()
  const tab = new Tab(page, url)
  page.on('pageerror', (error) => tab.incidents.push(`error: ${error.message}`))
  page.on(
    'dialog',
    (dialog) => void (tab.incidents.push(`alert: ${dialog.message()}`), dialog.dismiss()),
  )
  page.on(
    'console',
    (message) =>
      /Content.Security.Policy|Trusted/i.test(message.text()) &&
      tab.incidents.push(`csp: ${message.text()}`),
  )
  page.on(
    'request',
    (request) =>
      request.url().startsWith('http') &&
      new URL(request.url()).origin !== new URL(url).origin &&
      tab.incidents.push(`request: ${request.url()}`),
  )
  t.teardown(async () => {
    await context.close()
    if (tab.incidents.length > 0) throw new Error(tab.incidents.join('\n'))
  })
  if (token)
    await page.addInitScript(`sessionStorage.setItem(location.pathname + ':token', '${token}')`)
  await page.goto(url + view)
  if (token) await tab.settled()
  return tab
}
