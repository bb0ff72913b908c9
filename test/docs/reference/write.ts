// `npm run docs:reference`
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { FOLDER, referenceFiles } from './reference.js'

const files = await referenceFiles()
rmSync(FOLDER, { recursive: true, force: true })
mkdirSync(FOLDER)
for (const [name, text] of files) writeFileSync(`${FOLDER}/${name}`, text)
console.log(`Wrote ${files.size} pages to ${FOLDER}.`)
