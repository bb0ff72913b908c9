// With SCREENSHOTS set to a folder, it also saves a picture of each view there.
import { join } from 'node:path'
import t from 'tap'
import { setScene } from './scene.js'
import { startSite } from './site.js'
import type { Tab } from './tab.js'

const site = await startSite(t)
const { post, troll } = await setScene(site)
const [postPage, userPage] = [`?type=posts&record=${post.id}`, `?type=users&record=${troll.id}`]

const VIEWS: Record<string, [query: string, prepare?: (tab: Tab) => Promise<unknown>]> = {
  overview: ['?view=overview'],
  bin: ['?view=bin', (tab) => tab.button('3 comments and 1 review').click()],
  table: ['?type=posts&trashed=only', (tab) => tab.field('Select all on this page').check()],
  record: [postPage],
  user: [userPage],
  log: ['?type=audit-events&action=ban'],
  form: [
    '?type=comments&record=2',
    async (tab) => {
      await tab.button('Edit').click()
      await tab.field('Content').fill('')
      await tab.button('Save').click()
      await tab.dialog.locator('[aria-invalid]').waitFor()
      await tab.field('Post').fill('w')
      await tab.page.getByRole('listbox').waitFor()
    },
  ],
  confirmation: [
    userPage,
    async (tab) => {
      await tab.button('Delete forever').click()
      await tab.counts()
    },
  ],
}

// Columns give way during the first frame.
const OVERFLOW = `new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))
  .then(() => [...document.querySelectorAll('html, .scroller, dialog')].filter((each) => each.scrollWidth > each.clientWidth).length)`

const LOOKS = [
  { colorScheme: 'light', width: 1440, otherWidths: [375, 820] },
  { colorScheme: 'dark', width: 375, otherWidths: [320, 1280] },
] as const

for (const { colorScheme, width, otherWidths } of LOOKS) {
  t.test(
    `${colorScheme}, ${width} pixels wide: axe finds nothing, and nothing sticks out`,
    async (t) => {
      const tab = await site.visit(t, null, { colorScheme, viewport: { width, height: 760 } })
      await tab.field('Email').waitFor()
      t.strictSame(await tab.violations(), [], 'sign-in')
      await tab.pasteToken(site.tokenOf(site.users.admin))
      await tab.settled()
      for (const [name, [query, prepare]] of Object.entries(VIEWS)) {
        // A form with unsaved changes would ask before the page is left.
        if (await tab.button('Cancel').isVisible()) await tab.button('Cancel').click()
        await tab.open(query)
        await prepare?.(tab)
        await tab.settled()
        t.strictSame(await tab.violations(), [], name)
        for (const each of [...otherWidths, width]) {
          await tab.page.setViewportSize({ width: each, height: 760 })
          t.equal(await tab.page.evaluate(OVERFLOW), 0, `${name} at ${each}`)
          const folder = process.env.SCREENSHOTS
          if (folder)
            await tab.page.screenshot({
              path: join(folder, `${name}-${colorScheme}-${each}.png`),
              fullPage: name !== 'bin',
            })
        }
      }
    },
  )
}
